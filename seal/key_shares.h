/* The keys that operators hold in shares: each Shamir seal's unseal key, and the one recovery key of the automatic
 * seals. Wrong shares fail with ERR_INVALID. */
#pragma once

#include "seal/barrier/root_key.h"
#include "seal/seal_set.h"

#define SHARE_MIN_SIZE 16
#define SHARE_MAX_SIZE (ROOT_KEY_SIZE + 1)

/* One such key. */
typedef struct {
    const SealSlot *slot; /* the Shamir seal's; NULL for the recovery key */
    ShareCounts counts;   /* all zeroes where there is no such key */
} Quorum;

/* The key whose shares unseal through this seal. */
Quorum quorum_of_seal(const StoredSeals *stored_seals, const SealEntry *entry);

/*
 * The key whose shares authorise operations on the whole seal set, such as generating a root token: the recovery key if
 * there is one, and else the unseal key of the main seal.
 */
Quorum quorum_of_set(const StoredSeals *stored_seals);

/* Fails unless the share's length could be right. */
RESULT quorum_check_share(Str share);

/* A new key and its shares, in the arena. */
RESULT quorum_generate(Arena *arena, ShareCounts counts, Str *key, StrList *shares);
RESULT quorum_combine(Arena *arena, StrList shares, Str *key);

/* The root key in a Shamir seal's slot. */
RESULT quorum_open(Arena *arena, const SealSlot *slot, Str key, Str *root_key);

/* Succeeds if `key` is the quorum's, and belongs to `root_key`. */
RESULT quorum_verify_key(SealRows rows, Quorum quorum, Str key, Str root_key);

/* The same for shares, with the barrier unsealed. */
RESULT quorum_verify(const StoredSeals *stored_seals, Quorum quorum, StrList shares);
