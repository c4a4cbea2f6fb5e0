/* What the files that implement a SealSet share. */
#pragma once

#include "seal/key_shares.h"
#include "seal/seal_set.h"

#define UUID_LENGTH 36

typedef struct {
    char nonce[UUID_LENGTH];
    char seal[MAX_SEAL_NAME_LENGTH];
    size_t seal_length;
    size_t count;
    size_t lengths[SHAMIR_MAX_SHARES];
    uint8_t bytes[SHAMIR_MAX_SHARES][SHARE_MAX_SIZE];
} OfferedShares;

typedef struct {
    OfferedShares offered;
    /*
     * The key that the shares gave, held while a write that needs it waits for this node to be active: a migration, or
     * the upgrade of a Shamir slot in the old format.
     */
    bool holds_key;
    uint8_t held_key[ROOT_KEY_SIZE];
} SealSetSecrets;

struct SealSet {
    Arena *arena;
    Store *store;
    Barrier *barrier;
    Str prefix;

    pthread_mutex_t mutex; /* guards what follows */
    ConfiguredSeal *configured[MAX_SEALS + 1];
    size_t count;
    SealSetSecrets *secrets;
};

/* Holding the empty string wipes the key. */
void seal_set_hold_key(SealSet *set, Str key);
/* A copy in the arena, or the empty string. */
Str seal_set_held_key(SealSet *set, Arena *arena);

/*
 * Has an automatic seal unwrap its slot, and checks the result against the keyring. A seal that has no slot tries those
 * that may be its own under another name; if it opens one, `stored_seals` changes to show that. If it does not, that is
 * no failure, and `root_key` is empty.
 */
RESULT entry_open(StoredSeals *stored_seals, SealEntry *entry, Str *root_key);

/* The same for a seal that has a slot. */
RESULT entry_open_own(const StoredSeals *stored_seals, const SealEntry *entry, Str *root_key);

/* Fails if a slot of this seal's name is another seal's. */
RESULT entry_check_name_is_free(const StoredSeals *stored_seals, const SealEntry *entry);

/* Stores the slot under the seal's name, in place of the one that it had. */
RESULT entry_store(const StoredSeals *stored_seals, const SealEntry *entry, SealSlot slot);

/* A new slot for a configured automatic seal. It is not stored yet. */
RESULT entry_wrap(const StoredSeals *stored_seals, const SealEntry *entry, Str root_key, SealSlot *out);

/* The root key that the transaction's keyring is under. Reading it makes the transaction conflict with a rotation. */
RESULT stored_seals_root_key(const StoredSeals *stored_seals, Str *out);
