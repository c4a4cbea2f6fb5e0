/*
 * The stored index of the namespaces that are under each sealable namespace's seal. It holds only ids, unencrypted, so
 * that their rows can be found without a key: to re-encrypt them, or to delete them while they are sealed. `arena` is
 * the transaction's.
 */
#pragma once

#include "seal/barrier/barrier.h"

typedef struct {
    Str id;            /* empty for none */
    bool has_own_seal; /* it is another sealable namespace, whose rows are under its own keyring */
} SealableIndexEntry;

/* A sealable namespace is in its own index. Every namespace stays in the index until its rows have been deleted. */
RESULT sealable_index_add(StoreTxn *txn, Arena *arena, Str sealable_id, SealableIndexEntry entry);
RESULT sealable_index_remove(StoreTxn *txn, Arena *arena, Str sealable_id, Str id);

/* Up to `limit` entries in the order of their ids, from the first that is not below `from`. */
RESULT sealable_index_from(StoreTxn *txn, Arena *arena, Str sealable_id, Str from, size_t limit,
                           SealableIndexEntry **out, size_t *count);

/*
 * Reads up to `limit` of the rows that may be under the barrier's keyring, and moves the cursor past them. The cursor
 * is empty at the start, and again after the last. The rows are as they were during the call, and count as read in no
 * transaction.
 */
RESULT barrier_scan(const Barrier *barrier, Arena *arena, Str *cursor, size_t limit, Rows *out);

/* The id of the namespace that such a row belongs to, or NULL if its key is malformed. */
const uint8_t *barrier_scope_of(Str key);
