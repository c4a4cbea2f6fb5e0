/* Checks a mount's path and settings in a request, and describes a mount in a response. */
#pragma once

#include "api/routes/route.h"

#define MOUNT_MAX_OPTIONS 64

/* What can be tuned, both in a tuning request and in the `config` of a new mount. */
extern const Field MOUNT_TUNING_FIELDS[];

/* The mount that a request to `sys/mounts/...` or `sys/auth/...` names: its whole path, which ends in `/`. */
Str mount_path_in_request(const Request *request);

/* Whether the path lies at or below one that no secrets engine may take. */
bool mount_path_is_reserved(Str path);

/* Fails with ERR_INVALID on a path that is too long, or that no request could name. */
RESULT mount_check_path(Str path);

/* Fails with ERR_INVALID unless the version is empty or that of the engines built in. */
RESULT mount_check_plugin_version(Str type, Str version);

/* Checks the members of `sent` that are MOUNT_TUNING_FIELDS, and sets them in a mount's `config`. */
RESULT mount_config_apply(const Request *request, Str path, Str type, const Json *sent, Json *config);

/* The mount as `sys/mounts` and `sys/auth` show it, and its `config` alone. */
Json *mount_describe(Arena *arena, const Mount *mount);
Json *mount_describe_config(Arena *arena, const Mount *mount);
