/* The mounts of a namespace. Each is a record, found when a request names it. `sys/`, `identity/`, `cubbyhole/` and
 * `auth/token/` are in every namespace, and cost no storage until they are tuned. */
#pragma once

#include "api/tasks/task_queue.h"

#define MOUNT_MAX_PATH 1024
#define MOUNT_MAX_COPIED_RECORDS 100000
#define LOGIN_MOUNT_PREFIX STR("auth/")

/* The mount that serves `path` in the namespace, and the path within it. Sets `out` to NULL if there is none. */
RESULT mount_resolve(Txn *txn, const Namespace *ns, Str path, const Mount **out, Str *rest);

/* Sets `out` to NULL if there is none. */
RESULT mount_by_accessor(Txn *txn, const Namespace *ns, Str accessor, const Mount **out);

/* In the calls below a mount's path ends in `/`. */

/* The mount at exactly this path, or NULL. */
RESULT mount_at(Txn *txn, const Namespace *ns, Str path, const Mount **out);

/* The path of a mount that lies at, above or below `path`; empty if there is none. */
RESULT mount_find_overlap(Txn *txn, const Namespace *ns, Str path, Str *out);

/* The paths of all mounts, sorted. */
RESULT mount_list(Txn *txn, const Namespace *ns, StrList *out);

typedef struct {
    const Mount **items;
    size_t count;
} Mounts;

/* The mounts themselves, in the same order. */
RESULT mount_load_all(Txn *txn, const Namespace *ns, Mounts *out);

bool mount_is_built_in(const Mount *mount);
bool mount_is_login(const Mount *mount);

/* Stores a mount at a path that overlaps none. `settings` holds its `type`, and may hold `options`, `config` and
 * whatever else the API shows; it is given an area, an accessor and a UUID. */
RESULT mount_create(Txn *txn, const Namespace *ns, Str path, Json *settings);

/* Replaces the record with a changed copy of the mount's `settings`. */
RESULT mount_update(Txn *txn, const Namespace *ns, const Mount *mount, const Json *settings);

/* Moves a mount that is not built in to a path that overlaps none. Into another namespace its rows are copied. */
RESULT mount_move(Txn *txn, const Namespace *ns, const Mount *mount, const Namespace *to_ns, Str to_path);

/* Unlinks a mount that is not built in, and has its rows swept. */
RESULT mount_delete(Txn *txn, const Namespace *ns, const Mount *mount);

/* Removes the rows of a disabled mount. */
extern const TaskKind SWEEP_MOUNT_TASK;
