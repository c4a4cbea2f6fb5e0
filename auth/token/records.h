/* The rows of a service token: its record, its lease, its expiry task, its entry among its parent's
 * children, and an entry for its accessor if it has one of its own. These functions do not check whether a token is
 * still valid: auth/token/validation.h does. */
#pragma once

#include "api/tasks/task_queue.h"
#include "auth/lease/lease.h"
#include "auth/token_entry.h"
#include "auth/token_namespace.h"

/* Each sets `out` to a copy of the record that the caller may change, or to NULL. */
RESULT token_load(Txn *txn, const Namespace *ns, Str name, Token **out);
RESULT token_load_ref(Txn *txn, const Namespace *near, TokenRef ref, Token **out);
/* `accessor` is without its namespace's suffix. */
RESULT token_load_by_accessor(Txn *txn, const Namespace *ns, Str accessor, Token **out);

/* A namespace's records, by name. */
View token_records_view(Txn *txn, const Namespace *ns);

/* The names of all of a namespace's records, sorted. */
RESULT token_names(Txn *txn, const Namespace *ns, StrList *out);
/* Some of them, as view_list_next. */
RESULT token_next_names(Txn *txn, const Namespace *ns, Str *cursor, size_t limit, StrList *out);

RESULT token_insert(Txn *txn, const Token *token);

/* Stores a token that has changed since it was loaded as `before`. */
RESULT token_update(Txn *txn, const Token *before, const Token *token);

/* The reverse of token_insert. It leaves the token's cubbyhole, its secrets' leases and its children's rows alone. */
RESULT token_delete(Txn *txn, const Token *token);

/* The cubbyhole of the token with this name in `ns`, as requests in the namespace `visited` see it. */
View token_cubbyhole_view(Txn *txn, const Namespace *ns, Str name, const Namespace *visited);
/* Empties it for all namespaces. */
RESULT token_clear_cubbyhole(Txn *txn, const Token *token);

/* Removes the token and its cubbyhole. That ends all its descendants at once, since a token is valid only while its
 * ancestors are; their rows go in the background. */
RESULT token_revoke(Txn *txn, const Token *token);

RESULT token_make_orphan(Txn *txn, const Token *child);

/* Makes orphans of the token's children, and revokes it alone. */
RESULT token_revoke_alone(Txn *txn, const Token *token);

/* Removes the token's index entries for children whose namespaces were deleted. If there are many, a task goes on. */
RESULT token_forget_lost_children(Txn *txn, const Token *token);

extern const TaskKind TOKEN_EXPIRY_TASK;
extern const TaskKind TOKEN_CHILDREN_TASK; /* revokes the children of a revoked token */
extern const TaskKind TOKEN_LOST_CHILDREN_TASK;
extern const LeaseKind TOKEN_LEASE;
