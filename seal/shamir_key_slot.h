/* The slot of a Shamir seal. The root key is boxed to a key pair that is derived from the unseal key, so that it can
 * be replaced without the shares. The public half is kept in the slot as its `recipient`, encrypted under the root key:
 * whoever can write to the database can neither plant their own nor box another root key to it.
 *
 * A slot in the old format has no recipient. It holds the root key under the unseal key itself. */
#pragma once

#include "seal/key_slots.h"

RESULT shamir_slot_make(SealRows rows, Str name, ShareCounts counts, Str unseal_key, Str root_key, SealSlot *out);

/* Fails with ERR_INVALID under another key. */
RESULT shamir_slot_open(Arena *arena, const SealSlot *slot, Str unseal_key, Str *root_key);

/* A copy of the slot that the same shares open, and that holds `new_root_key`. */
RESULT shamir_slot_rewrap(SealRows rows, const SealSlot *slot, Str root_key, Str new_root_key, SealSlot *out);
