/* What storage holds for the seals, all of it readable while sealed: a slot for each seal, with the root key as that
 * seal wrapped it, and one for the recovery key. In every call `arena` is the transaction's. */
#pragma once

#include "seal/seal.h"
#include "seal/shamir.h"
#include "storage/store.h"

typedef struct {
    bool present;
    Str name;
    WrappedKey root_key;
    ShareCounts counts; /* of Shamir's unseal key */
} SealSlot;

/* The seal's slot: the one of its name, or else the only one. None is present if the store is not initialised. Fails
 * if the store was initialised under another type of seal. */
RESULT seal_slot_load(StoreTxn *txn, Arena *arena, const Seal *seal, SealSlot *out);

/* Wraps the root key with the seal, into the slot `name`. */
RESULT seal_slot_store(StoreTxn *txn, Arena *arena, const Seal *seal, Str name, ShareCounts counts, Str root_key);

/* The root key, from a slot that is present. */
RESULT seal_slot_open(Arena *arena, const Seal *seal, const SealSlot *slot, Str *root_key);

/* All zeroes where there is no recovery key. */
RESULT recovery_slot_counts(StoreTxn *txn, Arena *arena, ShareCounts *out);

/* Keeps enough to recognise the recovery key, and not the key itself. */
RESULT recovery_slot_store(StoreTxn *txn, Arena *arena, Str root_key, ShareCounts counts, Str recovery_key);

/* Fails with ERR_INVALID unless `candidate` is the recovery key. */
RESULT recovery_slot_verify(StoreTxn *txn, Arena *arena, Str root_key, Str candidate);
