/* What the files of the barrier share. */
#pragma once

#include <stdatomic.h>

#include "seal/barrier/barrier.h"

#define ENSURE_UNSEALED(barrier)                        \
    ENSURE((barrier)->keyring != NULL, ERR_UNAVAILABLE, \
           (barrier)->sealable.len > 0 ? "namespace is sealed" : "Vault is sealed")

#define MAX_PROPOSALS 8

/* The root keys that this process has lately tried to commit. */
typedef struct {
    uint8_t keys[MAX_PROPOSALS][ROOT_KEY_SIZE];
    size_t count;
} Proposals;

struct Barrier {
    Arena *arena;
    Store *store;
    Str sealable;
    Str keyring_row;
    atomic_size_t references;
    atomic_bool is_sealed;
    _Atomic Position current_at; /* `keyring` was the stored one at this position, which only grows */
    _Atomic uint64_t encryptions;

    /* When its upkeep is next looked at: by the monotonic clock, or by the count of encryptions. */
    _Atomic Duration maintenance_due;
    _Atomic uint64_t maintenance_due_encryptions;
    atomic_bool wants_term_counts;

    pthread_rwlock_t lock; /* guards what follows */
    Keyring *keyring;      /* NULL while sealed */
    Proposals *proposals;  /* or NULL */
    uint64_t stored_encryptions;
};

/* Has the transaction read the stored keyring, and takes that up if need be. The caller does not hold the lock. */
RESULT barrier_follow(Barrier *barrier, StoreTxn *txn);
