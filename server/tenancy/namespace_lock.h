/* A locked namespace, and every one below it, serves no request but the one that unlocks it. */
#pragma once

#include "api/records/txn.h"

/* Whether the namespace itself is locked, whatever those above it are. */
bool namespace_has_lock(const Namespace *ns);

/* Fails with ERR_UNAVAILABLE if the namespace or one above it is locked. Reads nothing. */
RESULT namespace_check_unlocked(const Namespace *ns);

/* Locks a child namespace and gives the key, of which only a hash is stored. Fails if a lock already covers it.
 * `setter` is the namespace of the caller's token. */
RESULT namespace_lock_from(Txn *txn, const Namespace *ns, const Namespace *setter, Str *key);

/* Sets a lock with this key, whatever other locks there are. */
RESULT namespace_lock_with(Txn *txn, const Namespace *ns, const Namespace *setter, Str key);

/* For unlocking without the key: fails with ERR_DENIED unless `caller` is the setter's namespace, or one above it. */
RESULT namespace_check_lock_yields_to(const Namespace *ns, const Namespace *caller);

/* Fails with ERR_INVALID unless this is the key to the namespace's own lock. */
RESULT namespace_check_unlock_key(Arena *arena, const Namespace *ns, Str key);

RESULT namespace_unlock(Txn *txn, const Namespace *ns);
