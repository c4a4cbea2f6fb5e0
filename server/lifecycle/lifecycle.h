/* Takes a node from uninitialised to sealed to serving, and back to sealed. Safe to use from any thread. */
#pragma once

#include "seal/seal_changes.h"
#include "seal/unseal.h"
#include "server/config/config.h"
#include "server/lifecycle/cluster_identity.h"

typedef struct Lifecycle Lifecycle;

/* Sets up the configured seals and reads whether storage is initialised. Both arguments must outlive the result. */
RESULT lifecycle_new(const Config *config, Database *database, Lifecycle **out);
/* Seals, and frees. */
void lifecycle_free(Lifecycle *lifecycle);

/* What the lifecycle asks of the cluster, for a node that is in one. */
typedef struct {
    struct Cluster *cluster;
    /* Takes the HA lock for a node that is about to initialise storage, or returns once another node has initialised
     * it. Fails with ERR_NOT_ACTIVE if neither happens soon. `end_init` follows in every case. */
    RESULT (*begin_init)(struct Cluster *cluster);
    void (*end_init)(struct Cluster *cluster);
    /* Asks the active node for the root key. */
    RESULT (*fetch_root_key)(struct Cluster *cluster, Arena *arena, Str *out);
} ClusterHooks;

/* Call it only while no request is served and the threads of lifecycle_start do not run. All zeroes stand for no
 * cluster. */
void lifecycle_set_cluster_hooks(Lifecycle *lifecycle, ClusterHooks hooks);

/* Starts the threads that try the automatic seals until one unseals the node, and that check the seals' health. It
 * waits a moment for the first try. A seal that fails does not fail this call. */
RESULT lifecycle_start(Lifecycle *lifecycle);
/* Stops those threads, and cancels every call to a seal. */
void lifecycle_stop(Lifecycle *lifecycle);

/* Switches to the seals of a reloaded configuration. It may wait on them, and changes nothing if it fails. */
RESULT lifecycle_reconfigure(Lifecycle *lifecycle, const Config *config);

/* Has the seals checked soon, rather than when they are due. Never waits. */
void lifecycle_check_seals(Lifecycle *lifecycle);

/* For a node of a cluster, when another has changed rows under KEYSPACE_SEAL, and before it becomes active. It fails
 * with ERR_NOT_ACTIVE while the node is still getting a new root key. It never waits on a seal. */
RESULT lifecycle_refresh(Lifecycle *lifecycle);

/* Runs `work` on the server's seals, in a transaction of its own. */
RESULT lifecycle_with_stored_seals(Lifecycle *lifecycle, Result (*work)(StoredSeals *stored_seals, void *context),
                                   void *context);

typedef enum {
    NODE_UNINITIALISED,
    NODE_SEALED,
    NODE_UNSEALED,
} NodeState;

/* These five never wait. */
NodeState lifecycle_state(const Lifecycle *lifecycle);
bool lifecycle_is_initialised(const Lifecycle *lifecycle);
bool lifecycle_is_unsealed(const Lifecycle *lifecycle);
SealSet *lifecycle_seals(const Lifecycle *lifecycle);
/* Empty unless the node is unsealed. It lives as long as the lifecycle. */
ClusterIdentity lifecycle_cluster(const Lifecycle *lifecycle);

/* An observer is told of the present state at once, then of each change, in order. It must neither wait nor call the
 * lifecycle. */
typedef struct LifecycleObserver {
    void (*changed)(void *context, NodeState state);
    void *context;
    struct LifecycleObserver *next; /* only the lifecycle uses it */
} LifecycleObserver;

/* The observer must stay valid until lifecycle_stop_observing. */
void lifecycle_observe(Lifecycle *lifecycle, LifecycleObserver *observer);
void lifecycle_stop_observing(Lifecycle *lifecycle, LifecycleObserver *observer);

typedef struct {
    InitialCounts counts;
    Str root_token; /* random if empty */
    /* If set, runs in the transaction that initialises, which its failure undoes. */
    RESULT (*prepare)(Txn *txn, Str root_token, void *context);
    void *context;
} InitOptions;

typedef struct {
    InitialShares shares; /* raw bytes */
    Str root_token;
} InitResult;

/* Initialises the store in one commit. With an automatic seal the node then serves; without one it stays sealed.
 * The result is in the arena. */
RESULT lifecycle_initialise(Lifecycle *lifecycle, Arena *arena, const InitOptions *options, InitResult *out);

/* Takes one share, and unseals once there are enough. If the shares turn out to be wrong, all are dropped. */
RESULT lifecycle_offer_share(Lifecycle *lifecycle, const ShareOffer *offer);

/* Stops serving, and wipes the keys and the cache. Does nothing unless the node is unsealed. No automatic seal
 * undoes it: that takes shares, or a restart. */
void lifecycle_seal(Lifecycle *lifecycle);

/* A random key, copied into the arena, that is never stored and is gone once the node is sealed or stopped. */
RESULT lifecycle_session_key(Lifecycle *lifecycle, Arena *arena, Str *out);
/* Replaces the session key. It never waits. */
void lifecycle_start_session(Lifecycle *lifecycle);
