/*
 * What an unsealed seal set does by itself: it checks the health of its seals, and brings their key slots up to date.
 */
#pragma once

#include "seal/seal_set.h"

/*
 * Checks the configured seal at this index of `entries`, and so may wait on it. If storage is writable, it also gives a
 * new automatic seal the root key, and rewraps the root key under a seal's current key and name. A seal's failure is
 * recorded in its health, and does not fail this function.
 */
RESULT seal_check_health(StoredSeals *stored_seals, size_t index);

/*
 * Makes the write that an unseal left pending, if storage is writable: a migration, or the upgrade of a Shamir slot.
 * Call seal_clear_pending once it has committed.
 */
RESULT seal_write_pending(StoredSeals *stored_seals);
void seal_clear_pending(SealSet *set);

/* Whether every enabled seal holds the root key under its current key. */
bool seal_is_fully_wrapped(const StoredSeals *stored_seals);
