/* Storage beyond a handler's own mount. Only `server/`, `policy/`, tokens and identity may include this. */
#pragma once

#include "api/records/view.h"

/* Stored in keys: never renumber. */
enum {
    AREA_TASK_QUEUE = 0, /* a row for each of the namespace's tasks, so that they go when it does */
    AREA_NAMESPACES = 1, /* its children; in the root namespace, also the index by id */
    AREA_MOUNTS = 2,
    AREA_POLICIES = 3,
    AREA_TOKENS = 4,
    AREA_IDENTITY = 5,
    AREA_CUBBYHOLE = 6, /* a folder for each of its tokens, named by Caller.storage_name */
    AREA_SYSTEM = 7,    /* the rest of `sys/` */
    AREA_POLICY_INDEX = 16,
    AREA_FIRST_MOUNT = 256,
};

static inline View view_of_area(Txn *txn, const Namespace *ns, AreaId area)
{
    return (View){.txn = txn, .ns = ns, .area = area};
}

/* Copies a whole area into an empty one, where its records are found under the hash key that they had. Fails with
 * ERR_INVALID if there are more than `limit`. */
RESULT area_copy(View from, View to, size_t limit);

/* Whether the folder that is the view's prefix holds a record. It decrypts nothing, so the namespace may be sealed. */
RESULT folder_has_rows(View view, bool *out);

/* As many rows as a background step should delete in one commit. */
#define SWEEP_STEP_ROWS 500

/* Says that an id has just been drawn for a namespace, which spares reads of records that it cannot have yet. */
void namespace_assume_empty(Txn *txn, NamespaceId ns);

/* Each deletes up to `limit` rows of what has been unlinked, and sets `done` once none is left. A namespace's tasks
 * go with its rows. */
RESULT sweep_area(Txn *txn, NamespaceId ns, AreaId area, size_t limit, bool *done);
RESULT sweep_namespace(Txn *txn, NamespaceId ns, size_t limit, bool *done);
