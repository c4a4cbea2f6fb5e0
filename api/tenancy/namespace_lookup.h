/* Finding namespaces. Each is a record, found when a request names it. */
#pragma once

#include "api/records/view.h"
#include "api/tasks/task_queue.h"

#define NAMESPACE_MAX_DEPTH 32
#define NAMESPACE_MAX_NAME 255
#define NAMESPACE_MAX_METADATA_PAIRS 1000

/* Stores the root namespace, when the server is initialised. */
RESULT namespace_create_root(Txn *txn, const Namespace **out);

RESULT namespace_root(Txn *txn, const Namespace **out);

/* The root namespace's system area, where the settings of the whole server are. */
RESULT namespace_server_settings(Txn *txn, View *out);

/* The deepest namespace that `path` names below `from`, and the rest of the path. It goes no further than one that
 * is sealed. */
RESULT namespace_resolve(Txn *txn, const Namespace *from, Str path, const Namespace **out, Str *rest);

/* Each sets `out` to NULL if there is none. By id, one below a sealed namespace is a placeholder: it is sealed too, and
 * has only its id and path right. */
RESULT namespace_by_id(Txn *txn, NamespaceId id, const Namespace **out);
RESULT namespace_child(Txn *txn, const Namespace *parent, Str name, const Namespace **out);

/* The names of its children, sorted. */
RESULT namespace_list(Txn *txn, const Namespace *parent, StrList *out);

/* Fails with ERR_INVALID if no namespace may have this name. */
RESULT namespace_check_name(Str name);

/* Stores a child that does not exist yet. The caller has checked that no mount is in its way. */
RESULT namespace_create(Txn *txn, const Namespace *parent, Str name, const Namespace **out);

/* For server/tenancy/namespace_seal.c: the same for a namespace with a seal of its own, and a new value for its
 * `session`. */
RESULT namespace_create_sealable(Txn *txn, const Namespace *parent, Str name, const Namespace **out);
RESULT namespace_new_session(Arena *arena, const Namespace *sealable, Str *out);

/* Sets one member of a child namespace's record, or with NULL removes it, and replaces `*ns` with the result. Writes
 * only if that changes it, since every request below the namespace reads the record. */
RESULT namespace_set(Txn *txn, const Namespace **ns, const char *member, const Json *value);

/* Unlinks the namespace, and has its rows swept. Fails with ERR_INVALID if it has children. */
RESULT namespace_delete(Txn *txn, const Namespace *ns);
/* The same for a sealed one, with no key, and with all namespaces below it if that is asked for. */
RESULT namespace_delete_sealed(Txn *txn, const Namespace *ns, bool with_children);

/* Between cells. A namespace that is NAMESPACE_REMOTE is found by its name alone, and nothing below it is. */

typedef struct {
    NamespaceStage stage;
    Str transfer;
    int64_t cell; /* the one that serves it while it is away; 0 for none */
} NamespacePlacement;

/* A namespace's record with these whereabouts in place of its own; and storing that, which replaces `*ns`. */
Json *namespace_staged(Arena *arena, const Json *settings, NamespacePlacement placement);
RESULT namespace_stage(Txn *txn, const Namespace **ns, NamespacePlacement placement);

/* The deepest namespace on the path that the index has for this id, or NULL if it has none. */
RESULT namespace_nearest_to_id(Txn *txn, NamespaceId id, const Namespace **out);
/* The same if that one is NAMESPACE_REMOTE, and else NULL. */
RESULT namespace_remote_tree_of(Txn *txn, NamespaceId id, const Namespace **out);

/* These check nothing, and touch none of the namespace's own rows. The empty path takes an id out of the index. */
RESULT namespace_put(Txn *txn, const Namespace *parent, Str name, const Json *settings, const Namespace **out);
RESULT namespace_index(Txn *txn, NamespaceId id, Str path);
/* The path that the index has for an id, without its last slash; empty if it has none. */
RESULT namespace_indexed_path(Txn *txn, NamespaceId id, Str *out);
RESULT namespace_unlink(Txn *txn, const Namespace *ns);

/* Removes the rows of a deleted namespace. */
extern const TaskKind SWEEP_NAMESPACE_TASK;
