/* Finding namespaces. Each is a record, found when a request names it. */
#pragma once

#include "api/records/view.h"

#define NAMESPACE_MAX_DEPTH 32
#define NAMESPACE_MAX_NAME 255
#define NAMESPACE_MAX_METADATA_PAIRS 1000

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

/* A new value for the `session` of a sealable namespace that is being unsealed. */
RESULT namespace_new_session(Arena *arena, const Namespace *sealable, Str *out);

/* The calls below are for cells. A remote namespace is found only by its name, and nothing below it is found. */

/* The deepest namespace on the path that the index has for this id, or NULL if it has none. */
RESULT namespace_nearest_to_id(Txn *txn, NamespaceId id, const Namespace **out);
/* The same if that one is NAMESPACE_REMOTE, and else NULL. */
RESULT namespace_remote_tree_of(Txn *txn, NamespaceId id, const Namespace **out);

/* The path that the index has for an id, without its last slash; empty if it has none. */
RESULT namespace_indexed_path(Txn *txn, NamespaceId id, Str *out);

/* Where a namespace is. If it is neither here nor remote, it has been deleted. */
typedef struct {
    const Namespace *here;   /* NULL unless it is served here */
    const Namespace *remote; /* otherwise the top of its tree, which another cell serves or which is arriving */
    bool is_in_transit;      /* it is remote, and may yet be served here: its transfer has not ended */
} NamespaceLocation;

RESULT namespace_locate(Txn *txn, NamespaceId id, NamespaceLocation *out);
