/* The subcommands of `coffer kv`, which hide how the paths of the engine's two versions differ. */
#pragma once

#include "cli/core/invocation.h"

/* clang-format off */
#define MOUNT_FLAG {"mount", "<path>", NULL, "Where the engine is mounted. Without it, the path starts with that."}
/* clang-format on */

extern const Command KV_DELETE_COMMAND;
extern const Command KV_DESTROY_COMMAND;
extern const Command KV_GET_COMMAND;
extern const Command KV_LIST_COMMAND;
extern const Command KV_METADATA_COMMAND;
extern const Command KV_PATCH_COMMAND;
extern const Command KV_PUT_COMMAND;
extern const Command KV_ROLLBACK_COMMAND;
extern const Command KV_SCAN_COMMAND;
extern const Command KV_UNDELETE_COMMAND;

typedef struct {
    Str mount; /* neither has a slash at an end */
    Str key;
    bool is_versioned;
} KvLocation;

/* Asks the server which mount -mount and the first argument lead into. */
RESULT kv_locate(Invocation *invocation, KvLocation *out);

/* The same, but a mount without versions is a failure, with this exit status. */
RESULT kv_locate_versioned(Invocation *invocation, int status, KvLocation *out);
RESULT kv_has_no_versions(KvLocation location);

/* The API's path. `area` is "data", "metadata" or the like, and left out where there are no versions. */
Str kv_route(Arena *arena, KvLocation location, const char *area);

/* Each prints a part of a table, under a title. */
void kv_print_path(Arena *arena, const char *title, Str path);
void kv_print_section(const Invocation *invocation, const char *title, const Json *object);
