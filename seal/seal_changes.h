/*
 * The changes that an operator makes to a seal set. Each is all or nothing, in the transaction of its StoredSeals, and
 * may wait on seals. If a seal cannot take part in a change, the change fails and names the seal.
 */
#pragma once

#include "seal/seal_set.h"

typedef struct {
    ShareCounts unseal;   /* for the main seal, if it is a Shamir seal. With none, that is left for seal_add */
    ShareCounts recovery; /* none for no recovery key */
} InitialCounts;

typedef struct {
    StrList unseal;
    StrList recovery;
} InitialShares;

/* Fails with ERR_INVALID unless the set can be initialised with these. */
RESULT seal_check_initial_counts(SealSet *set, InitialCounts counts);

/* Makes a root key, and has every enabled automatic seal wrap it. The caller writes a keyring under it. */
RESULT seal_initialise(const StoredSeals *stored_seals, InitialCounts counts, Str *root_key, InitialShares *out);

/* What follows needs the barrier unsealed. */

/*
 * Gives the root key to an enabled seal. An automatic one wraps it anew, whatever it held. A Shamir seal must hold
 * nothing yet, and gets a new unseal key with these counts.
 */
RESULT seal_add(StoredSeals *stored_seals, Str name, ShareCounts counts, StrList *shares);

/* Deletes a seal's slot, once another seal has shown that it works. The recovery key goes with the last automatic
 * seal. Fails with ERR_INVALID if no seal has the name. */
RESULT seal_remove(StoredSeals *stored_seals, Str name);

/* A new unseal key for a Shamir seal. */
typedef struct {
    Str seal;
    ShareCounts counts;
    Str key;
} NewUnsealKey;

/* Replaces the root key in every slot, and the unseal key of one if `replacement` is not NULL. Follow the commit with
 * barrier_reload. */
RESULT seal_rotate_root_key(const StoredSeals *stored_seals, const NewUnsealKey *replacement);

/* Fails as seal_rotate_root_key would now, given a new unseal key for the seal of this name. Writes nothing. */
RESULT seal_check_rotation(const StoredSeals *stored_seals, Str replaced_seal);

RESULT seal_replace_recovery_key(const StoredSeals *stored_seals, ShareCounts counts, Str key);

/* Fails with ERR_INVALID unless a seal set that is in use may change from the seals of `old` to those of `fresh`. */
RESULT seal_check_reconfiguration(const StoredSeals *old, StoredSeals *fresh);
