/*
 * A lock that allows one piece of work at a time on each configured connection. PostgreSQL fails concurrent grants on
 * the same object, and two rotations of one password must not overtake each other. The lock also limits how many
 * threads a database that hangs can hold.
 */
#pragma once

#include "api/records/view.h"

typedef struct ConnectionLock {
    NamespaceId ns;
    AreaId area;
    Str connection;
    struct ConnectionLock *next;
} ConnectionLock;

/*
 * Waits behind earlier callers. Fails with ERR_UNAVAILABLE if too many are waiting, or the wait is too long. `lock`
 * must stay at the same address until it is released.
 */
RESULT connection_lock_acquire(ConnectionLock *lock, View storage, Str connection);

/* Does nothing if the lock is not held. */
void connection_lock_release(ConnectionLock *lock);
