/* The tree of namespaces. Each is a record, found when a request names it. */
#pragma once

#include "api/agenda.h"

#define NAMESPACE_MAX_DEPTH 32

/* Stores the root namespace, when the server is initialised. */
RESULT namespace_create_root(Txn *txn, const Namespace **out);

RESULT namespace_root(Txn *txn, const Namespace **out);

/* The deepest namespace that `path` names below `from`, and the rest of the path. */
RESULT namespace_resolve(Txn *txn, const Namespace *from, Str path, const Namespace **out, Str *rest);

/* Sets `out` to NULL if there is none. */
RESULT namespace_by_id(Txn *txn, NamespaceId id, const Namespace **out);

/* Removes the rows of a deleted namespace. */
extern const TaskKind SWEEP_NAMESPACE_TASK;
