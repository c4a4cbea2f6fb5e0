/*
 * What storage holds for a seal set, all of it readable while sealed: a key slot for each seal, with the root key as
 * that seal wrapped it, and one for the recovery key.
 */
#pragma once

#include "seal/seal.h"
#include "seal/shamir.h"
#include "storage/store.h"

/* The rows of one seal set, within a transaction. */
typedef struct {
    StoreTxn *txn;
    Arena *arena; /* the transaction's */
    Str prefix;   /* of the rows' keys */
} SealRows;

typedef struct {
    Str name;
    Str type;
    WrappedKey root_key;
    ShareCounts counts; /* of Shamir's unseal key */
    Str recipient;      /* see seal/shamir_key_slot.h */
} SealSlot;

/* All slots, by name. There are none until the set is initialised. */
RESULT seal_slots_load(SealRows rows, SealSlot **out, size_t *count);
RESULT seal_slot_store(SealRows rows, const SealSlot *slot);
RESULT seal_slot_delete(SealRows rows, Str name);

/* All zeroes where there is no recovery key. */
RESULT recovery_slot_counts(SealRows rows, ShareCounts *out);

/* Keeps enough to recognise the recovery key, and not the key itself. */
RESULT recovery_slot_store(SealRows rows, Str root_key, ShareCounts counts, Str recovery_key);

/* Fails with ERR_INVALID unless `candidate` is the recovery key. */
RESULT recovery_slot_verify(SealRows rows, Str root_key, Str candidate);

/* Puts the recovery slot, which must exist, under another root key. */
RESULT recovery_slot_move(SealRows rows, Str root_key, Str new_root_key);
RESULT recovery_slot_delete(SealRows rows);
