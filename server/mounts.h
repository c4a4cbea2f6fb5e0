/* The mounts of a namespace. Each is a record, found when a request names it. `sys/`, `identity/`, `cubbyhole/` and
 * `auth/token/` are in every namespace, and cost no storage until they are tuned. */
#pragma once

#include "api/agenda.h"

/* The mount that serves `path` in the namespace, and the path within it. Sets `out` to NULL if there is none. */
RESULT mount_resolve(Txn *txn, const Namespace *ns, Str path, const Mount **out, Str *rest);

/* Sets `out` to NULL if there is none. */
RESULT mount_by_accessor(Txn *txn, const Namespace *ns, Str accessor, const Mount **out);

/* Removes the rows of a disabled mount. */
extern const TaskKind SWEEP_MOUNT_TASK;
