/* Finding the mounts of a namespace. Each is a record, found when a request names it. `sys/`, `identity/`, `cubbyhole/`
 * and `auth/token/` are in every namespace, and cost no storage until they are tuned. */
#pragma once

#include "api/records/view.h"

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

/* Fails with ERR_INVALID unless the view's mount, which has this accessor, and its namespace are still there. `out`
 * may be NULL. */
RESULT view_require_mounted(View view, Str accessor, const Mount **out);
