/* The key that operators hold in shares: under Shamir's seal the unseal key, under an automatic one the recovery key.
 * In every call `arena` is the transaction's. Wrong shares fail with ERR_INVALID. */
#pragma once

#include "seal/root_key.h"
#include "seal/slots.h"

#define SHARE_MIN_SIZE 16
#define SHARE_MAX_SIZE (ROOT_KEY_SIZE + 1)

/* Fails unless the share's length could be right. */
RESULT quorum_check_share(Str share);

/* Makes the key, stores the seal's slots around `root_key`, and returns the shares. An automatic seal may have none. */
RESULT quorum_create(StoreTxn *txn, Arena *arena, const Seal *seal, ShareCounts counts, Str root_key, StrList *shares);

/* All zeroes where there is no such key. */
RESULT quorum_counts(StoreTxn *txn, Arena *arena, const Seal *seal, ShareCounts *out);

/* For a sealed server: the root key, if the shares make up the key. */
RESULT quorum_unlock(StoreTxn *txn, Arena *arena, const Seal *seal, StrList shares, Str *root_key);

/* For an unsealed one: succeeds if the shares make up the key that belongs to `root_key`. */
RESULT quorum_verify(StoreTxn *txn, Arena *arena, const Seal *seal, StrList shares, Str root_key);
