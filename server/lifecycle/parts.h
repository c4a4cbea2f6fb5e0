/* What the files of this folder share. Nothing else includes this. */
#pragma once

#include <stdatomic.h>

#include "seal/quorum.h"
#include "server/lifecycle.h"

#define UUID_LENGTH 36

typedef struct {
    char nonce[UUID_LENGTH];
    size_t count;
    size_t lengths[SHAMIR_MAX_SHARES];
    uint8_t bytes[SHAMIR_MAX_SHARES][SHARE_MAX_SIZE];
} OfferedShares;

typedef struct {
    OfferedShares offered;
    bool has_session_key;
    uint8_t session_key[AEAD_KEY_SIZE];
} LifecycleSecrets;

struct Lifecycle {
    Node *node;
    Arena *arena;
    const Seal *seal;
    _Atomic NodeState state;
    ClusterIdentity cluster; /* set once, before the node first serves */

    pthread_mutex_t mutex; /* guards what follows, the arena, and each change of state */
    bool initialising;
    LifecycleSecrets *secrets;
    LifecycleObserver *observers;
};

/* Runs `work` in a transaction, as txn_run does, in an arena that is wiped afterwards. */
RESULT lifecycle_transact(Lifecycle *lifecycle, Result (*work)(Txn *txn, void *context), void *context);

/* The caller of each of these holds the mutex. */

/* Sets the state of a node that is not serving by what storage holds. */
RESULT lifecycle_read_state(Lifecycle *lifecycle);

/* Opens the cache and starts a session. With the barrier unsealed too, records can be used; requests still cannot. */
RESULT lifecycle_open_records(Lifecycle *lifecycle);
/* Seals the barrier, and wipes the cache and the session. */
void lifecycle_close_records(Lifecycle *lifecycle);

/* Starts serving with the barrier that has just been unsealed. */
RESULT lifecycle_serve(Lifecycle *lifecycle);
