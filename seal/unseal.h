/*
 * Gets the root key out of a seal set's key slots, by an automatic seal or with operators' shares. Whoever owns the
 * barrier then unseals it with that key. Nothing here writes.
 */
#pragma once

#include "seal/seal_set.h"

/*
 * Tries the automatic seals in order, and so may wait for each one's timeout. `root_key` is empty if none opens; the
 * log has the reasons.
 */
RESULT seal_open_automatically(StoredSeals *stored_seals, Str *root_key);

/* Tries one automatic seal. `opens` stays false, which is no failure, if it has no slot and opens no other. */
RESULT seal_try_opening(StoredSeals *stored_seals, SealEntry *entry, bool *opens);

/* Whether a migration waits for shares. If so, not even an automatic seal that works may unseal. */
bool seal_migration_needs_shares(const StoredSeals *stored_seals);

typedef struct {
    Str share; /* raw bytes */
    Str seal;  /* whose share it is; empty for the main seal */
    bool migrate;
} ShareOffer;

/*
 * Keeps a share. Once there are enough it moves all of them into `shares`, which is otherwise empty. A repeated share
 * counts once. Shares are gathered for one seal at a time. It reads no storage, so no conflict can follow it and lose
 * the shares.
 */
RESULT seal_gather_share(const StoredSeals *stored_seals, const ShareOffer *offer, StrList *shares);

/* Fails with ERR_INVALID if the gathered shares are wrong. Recovery shares also need an automatic seal to answer. */
RESULT seal_open_with_shares(StoredSeals *stored_seals, const ShareOffer *offer, StrList shares, Str *root_key);

typedef struct {
    size_t count;
    Str nonce; /* names this attempt; empty before its first share */
    Str seal;
} UnsealProgress;

UnsealProgress seal_progress(SealSet *set, Arena *arena);
void seal_drop_shares(SealSet *set);

/* For when the barrier is sealed: wipes the shares, and any key that was made of shares. */
void seal_forget_keys(SealSet *set);
