/* Takes a node from uninitialised to sealed to serving, and back to sealed. Safe to use from any thread. */
#pragma once

#include "seal/seal.h"
#include "server/cluster_identity.h"
#include "server/node.h"

typedef struct Lifecycle Lifecycle;

/* Sets up the configured seals and reads whether the node's store is initialised. */
RESULT lifecycle_new(Node *node, Lifecycle **out);
/* Seals, and frees. */
void lifecycle_free(Lifecycle *lifecycle);

/* Unseals with an automatic seal, if the store is initialised under one. */
RESULT lifecycle_start(Lifecycle *lifecycle);

/* For a node of a cluster, when another has changed rows under KEYSPACE_SEAL, and before it becomes active. */
RESULT lifecycle_refresh(Lifecycle *lifecycle);

typedef enum {
    NODE_UNINITIALISED,
    NODE_SEALED,
    NODE_UNSEALED,
} NodeState;

/* These five never wait. */
NodeState lifecycle_state(const Lifecycle *lifecycle);
bool lifecycle_is_initialised(const Lifecycle *lifecycle);
bool lifecycle_is_unsealed(const Lifecycle *lifecycle);
const Seal *lifecycle_seal_in_use(const Lifecycle *lifecycle);
/* Empty unless the node is unsealed. It lives as long as the lifecycle. */
ClusterIdentity lifecycle_cluster(const Lifecycle *lifecycle);

/* Told of the present state at once, then of each change, in order. It must neither wait nor call the lifecycle. */
typedef struct LifecycleObserver {
    void (*changed)(void *context, NodeState state);
    void *context;
    struct LifecycleObserver *next; /* the lifecycle's own */
} LifecycleObserver;

/* The observer is borrowed until it is forgotten. */
void lifecycle_observe(Lifecycle *lifecycle, LifecycleObserver *observer);
void lifecycle_forget(Lifecycle *lifecycle, LifecycleObserver *observer);

typedef struct {
    int64_t shares; /* of the unseal key, or under an automatic seal of the recovery key, which may have none */
    int64_t threshold;
    Str root_token; /* random if empty */
    /* If set, runs in the transaction that initialises, which its failure undoes. */
    RESULT (*prepare)(Txn *txn, Str root_token, void *context);
    void *context;
} InitOptions;

typedef struct {
    StrList shares; /* raw bytes */
    Str root_token;
} InitResult;

/* Initialises the store in one commit. Under an automatic seal the node then serves; under Shamir's it stays sealed.
 * The result is in the arena. */
RESULT lifecycle_initialise(Lifecycle *lifecycle, Arena *arena, const InitOptions *options, InitResult *out);

/* Takes one share, in raw bytes, and unseals once there are enough. A repeated share counts once. If the shares turn
 * out to be wrong, all are dropped. */
RESULT lifecycle_offer_share(Lifecycle *lifecycle, Str share);
void lifecycle_drop_shares(Lifecycle *lifecycle);

typedef struct {
    size_t count;
    Str nonce; /* names this attempt; empty before its first share */
} UnsealProgress;

/* Waits while the node is being unsealed. */
UnsealProgress lifecycle_unseal_progress(Lifecycle *lifecycle, Arena *arena);

/* Stops serving, and wipes the keys and the cache. Does nothing unless the node is unsealed. */
void lifecycle_seal(Lifecycle *lifecycle);

/* A random key, copied into the arena, that is never stored and is gone once the node is sealed or stopped. */
RESULT lifecycle_session_key(Lifecycle *lifecycle, Arena *arena, Str *out);
