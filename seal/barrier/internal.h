/* What the files of the barrier share. */
#pragma once

#include <stdatomic.h>

#include "seal/barrier/barrier.h"

#define ENSURE_UNSEALED(barrier)                        \
    ENSURE((barrier)->keyring != NULL, ERR_UNAVAILABLE, \
           (barrier)->namespace_id.len > 0 ? "namespace is sealed" : "Vault is sealed")

#define MAX_PENDING_ROOT_KEYS 8

/* The root keys that this process has recently tried to commit. */
typedef struct {
    uint8_t keys[MAX_PENDING_ROOT_KEYS][ROOT_KEY_SIZE];
    size_t count;
} PendingRootKeys;

struct Barrier {
    Arena *arena;
    Store *store;
    Str namespace_id;
    Str keyring_row;
    atomic_size_t references;
    atomic_bool is_sealed;
    _Atomic Position up_to_date_at; /* `keyring` was the stored one at this position, which only grows */
    _Atomic uint64_t encryptions;

    /* When maintenance is next due: at a time on the monotonic clock, or at a count of encryptions. */
    _Atomic Duration maintenance_due;
    _Atomic uint64_t maintenance_due_encryptions;
    atomic_bool wants_term_counts;

    pthread_rwlock_t lock;              /* guards what follows */
    Keyring *keyring;                   /* NULL while sealed */
    PendingRootKeys *pending_root_keys; /* or NULL */
    uint64_t stored_encryptions;
};

/*
 * Records that the transaction has read the stored keyring, and loads that keyring if it may have changed. The caller
 * does not hold the lock.
 */
RESULT barrier_track_keyring(Barrier *barrier, StoreTxn *txn);
