/* Takes a node from uninitialised to sealed to serving, and back to sealed. Safe to use from any thread. */
#pragma once

#include "server/node.h"

typedef struct Lifecycle Lifecycle;

/* Sets up the configured seals and reads whether the node's store is initialised. */
RESULT lifecycle_new(Node *node, Lifecycle **out);
/* Seals, and frees. */
void lifecycle_free(Lifecycle *lifecycle);

/* Unseals with an automatic seal, if the store is initialised under one. */
RESULT lifecycle_start(Lifecycle *lifecycle);

/* These two never wait. */
bool lifecycle_is_initialised(const Lifecycle *lifecycle);
bool lifecycle_is_unsealed(const Lifecycle *lifecycle);

typedef struct {
    unsigned shares; /* of the unseal key, or under an automatic seal of the recovery key, which may have none */
    unsigned threshold;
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

/* Takes one share, in raw bytes, and unseals once there are enough. */
RESULT lifecycle_offer_share(Lifecycle *lifecycle, Str share);
