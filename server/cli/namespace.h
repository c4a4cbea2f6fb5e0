/* The subcommands of `coffer namespace`. Each has a row in namespace.c. */
#pragma once

#include "server/cli/client.h"
#include "server/cli/command.h"

extern const Command NAMESPACE_MOVE_COMMAND;
extern const Command NAMESPACE_EXPORT_COMMAND;
extern const Command NAMESPACE_IMPORT_COMMAND;

/* For those three: calls `sys/cells/<route>`, followed by `/<id>` unless that is empty, and gives the reply's data. */
RESULT namespace_call_cells(Client *client, Arena *arena, const char *method, const char *route, Str id,
                            const Json *body, const Json **out);
