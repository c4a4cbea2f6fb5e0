/* What the files of this folder share. Nothing else includes this. */
#pragma once

#include <stdatomic.h>

#include "base/os/ticker.h"
#include "seal/key_shares.h"
#include "server/lifecycle/lifecycle.h"

/* See seal_threads.c. */
typedef struct {
    atomic_bool has_tried; /* to unseal */
    atomic_bool wants_checks;
    Duration retry_pause; /* only the auto-unseal thread uses it */

    pthread_mutex_t mutex; /* guards what follows */
    Ticker *auto_unseal;
    Ticker *health_checks;
} SealThreads;

typedef struct {
    bool has_session_key;
    uint8_t session_key[AEAD_KEY_SIZE];
} LifecycleSecrets;

struct Lifecycle {
    const Config *config;
    Database *database;
    ClusterHooks cluster_hooks;
    Arena *arena;
    SealSet *seals;
    SealThreads threads;
    _Atomic NodeState state;
    atomic_bool stays_sealed;     /* an operator has sealed the node */
    _Atomic Duration stale_since; /* when another node changed the root key; 0 while this one is up to date */
    _Atomic uint64_t sessions;    /* since the process started; the session key depends on it */
    ClusterIdentity cluster;      /* set once, before the node first serves */

    pthread_mutex_t mutex; /* guards what follows, the arena, and each change of state */
    bool initialising;
    LifecycleSecrets *secrets;
    LifecycleObserver *observers;
};

/* Runs `work` in a transaction, as txn_run does, in an arena that is wiped afterwards. */
RESULT lifecycle_transact(Lifecycle *lifecycle, Result (*work)(Txn *txn, void *context), void *context);

/* The configuration's seals. Fails if none of them can be the one that holds the root key. */
RESULT lifecycle_open_seals(Lifecycle *lifecycle, const Config *config, SealSet **out);

/* Tries each automatic seal once. It is no failure if none opens. */
RESULT lifecycle_unseal_automatically(Lifecycle *lifecycle);

/* Commits the changes that seal_write_pending makes to the stored seals, if this node is active. A failure is logged,
 * and the work is tried again later. */
void lifecycle_settle(Lifecycle *lifecycle);

/* Tries once to get the root key that another node has rotated to. Returns false if this node still lacks it. */
bool lifecycle_fetch_new_root_key(Lifecycle *lifecycle);

/* The caller of each of the following functions holds the mutex. */

/* Sets the state of a node that is not serving by what storage holds. */
RESULT lifecycle_read_state(Lifecycle *lifecycle);
/* Sets the state of a node that has just initialised storage. It reads nothing, because a read that failed would leave
 * the node refusing the new shares. */
void lifecycle_note_initialised(Lifecycle *lifecycle);

/* Unseals the barrier. */
RESULT lifecycle_take_root_key(Lifecycle *lifecycle, Str root_key);

/* Opens the cache and makes a session key. Once the barrier is unsealed too, records can be read and written, though
 * requests are not served yet. */
RESULT lifecycle_open_records(Lifecycle *lifecycle);
/* Seals the barrier, and wipes the cache and the session. */
void lifecycle_close_records(Lifecycle *lifecycle);

/* Starts serving with the barrier that has just been unsealed. */
RESULT lifecycle_serve(Lifecycle *lifecycle);
/* The reverse, if the node is unsealed. */
void lifecycle_stop_serving(Lifecycle *lifecycle);
