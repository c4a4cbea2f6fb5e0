/* Enabling, moving and disabling mounts. A mount's path ends in `/`. */
#pragma once

#include "api/tasks/task_queue.h"
#include "api/tenancy/mount_lookup.h"
#include "api/tenancy/mount_records.h"

#define MOUNT_MAX_PATH 1024
#define MOUNT_MAX_COPIED_RECORDS 100000

/* Stores a mount at a path that overlaps none. `settings` holds its `type`, and may hold `options`, `config` and
 * whatever else the API shows; it is given an area, an accessor and a UUID. */
RESULT mount_create(Txn *txn, const Namespace *ns, Str path, Json *settings);

/* Moves a mount that is not built in to a path that overlaps none. Into another namespace its rows are copied. */
RESULT mount_move(Txn *txn, const Namespace *ns, const Mount *mount, const Namespace *to_ns, Str to_path);

/* Unlinks a mount that is not built in, and has its rows swept. */
RESULT mount_delete(Txn *txn, const Namespace *ns, const Mount *mount);

/* Removes the rows of a disabled mount. */
extern const TaskKind SWEEP_MOUNT_TASK;
