/* Creating, changing and deleting namespaces. */
#pragma once

#include "api/tasks/task_queue.h"
#include "api/tenancy/namespace_lookup.h"

/* Stores the root namespace, when the server is initialised. */
RESULT namespace_create_root(Txn *txn, const Namespace **out);

/* Stores a child that does not exist yet. The caller has checked that no mount is in its way. */
RESULT namespace_create(Txn *txn, const Namespace *parent, Str name, const Namespace **out);
/* The same for a namespace with a seal of its own. For server/tenancy/namespace_seal.c. */
RESULT namespace_create_sealable(Txn *txn, const Namespace *parent, Str name, const Namespace **out);

typedef struct {
    Str name;
    NamespaceId id;
    Str uuid; /* empty for the id's own bytes */
    bool is_sealable;
} NewNamespace;

/* The same for one that has its id already, as in a takeover. No other namespace may have had that id. */
RESULT namespace_create_as(Txn *txn, const Namespace *parent, const NewNamespace *wanted, const Namespace **out);

/* Sets one member of a child namespace's record, or with NULL removes it, and replaces `*ns` with the result. Writes
 * only if that changes it, since every request below the namespace reads the record. */
RESULT namespace_set(Txn *txn, const Namespace **ns, const char *member, const Json *value);

/* Unlinks the namespace, and has its rows swept. Fails with ERR_INVALID if it has children. */
RESULT namespace_delete(Txn *txn, const Namespace *ns);
/* The same for a sealed one, with no key, and with all namespaces below it if that is asked for. */
RESULT namespace_delete_sealed(Txn *txn, const Namespace *ns, bool with_children);

/* Removes the rows of a deleted namespace. */
extern const TaskKind SWEEP_NAMESPACE_TASK;

/* The calls below are for transfers between cells. */

typedef struct {
    NamespaceStage stage;
    Str transfer;
    int64_t cell; /* the one that serves it while it is remote; 0 for none */
} NamespacePlacement;

/* A copy of a namespace's record with this placement in place of its own. */
Json *namespace_staged(Arena *arena, const Json *settings, NamespacePlacement placement);
/* Stores such a copy, and replaces `*ns` with the result. */
RESULT namespace_stage(Txn *txn, const Namespace **ns, NamespacePlacement placement);

/* These check nothing, and touch none of the namespace's own rows. The empty path takes an id out of the index. */
RESULT namespace_put(Txn *txn, const Namespace *parent, Str name, const Json *settings, const Namespace **out);
RESULT namespace_index(Txn *txn, NamespaceId id, Str path);
RESULT namespace_unlink(Txn *txn, const Namespace *ns);
