/* The subcommands of `coffer namespace`. Each has a row in namespace.c. */
#pragma once

#include "cli/core/invocation.h"

#define NAMESPACES_ROUTE "sys/namespaces/"

extern const Command NAMESPACE_CREATE_COMMAND;
extern const Command NAMESPACE_DELETE_COMMAND;
extern const Command NAMESPACE_DELETE_SEALED_COMMAND;
extern const Command NAMESPACE_EXPORT_COMMAND;
extern const Command NAMESPACE_IMPORT_COMMAND;
extern const Command NAMESPACE_LIST_COMMAND;
extern const Command NAMESPACE_LOCK_COMMAND;
extern const Command NAMESPACE_LOOKUP_COMMAND;
extern const Command NAMESPACE_MOVE_COMMAND;
extern const Command NAMESPACE_PATCH_COMMAND;
extern const Command NAMESPACE_SCAN_COMMAND;
extern const Command NAMESPACE_SEAL_COMMAND;
extern const Command NAMESPACE_SEAL_STATUS_COMMAND;
extern const Command NAMESPACE_UNLOCK_COMMAND;
extern const Command NAMESPACE_UNSEAL_COMMAND;

/* Sends DELETE to the first argument's route with `suffix`, and says what came of it. */
RESULT namespace_send_delete(Invocation *invocation, const char *suffix);

/* Calls `sys/cells/<route>`, followed by `/<id>` unless that is empty, and gives the reply's data. */
RESULT namespace_call_cells(Client *client, Arena *arena, const char *method, const char *route, Str id,
                            const Json *body, const Json **out);

#define NAMESPACE_POLL_PAUSE (100 * MILLISECOND)

/* Waits until a transfer whose outcome is decided has released its path. It warns if it cannot see that. */
void namespace_await_end(Client *client, const Json *transfer);
