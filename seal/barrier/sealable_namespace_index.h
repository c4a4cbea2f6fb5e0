/* Which namespaces lie under a tenant's seal. The index holds only ids, in the clear, so that their rows can be found
 * with no key: to re-encrypt them, or to delete them while they are sealed. `arena` is the transaction's. */
#pragma once

#include "seal/barrier/barrier.h"

typedef struct {
    Str id;            /* empty for none */
    bool has_own_seal; /* it is another tenant, whose rows are under its own keyring */
} SealableIndexEntry;

/* A tenant is a member of its own seal, and stays one, as every member does, until its rows have been swept. */
RESULT sealable_index_add(StoreTxn *txn, Arena *arena, Str sealable, SealableIndexEntry member);
RESULT sealable_index_remove(StoreTxn *txn, Arena *arena, Str sealable, Str id);

/* Up to `limit` members in the order of their ids, from the first that is not below `from`. */
RESULT sealable_index_from(StoreTxn *txn, Arena *arena, Str sealable, Str from, size_t limit, SealableIndexEntry **out,
                           size_t *count);

/* Reads up to `limit` of the rows that may be under the barrier's keyring, and moves the cursor past them. The cursor
 * is empty at the start, and again after the last. The rows are as they were during the call, and no transaction's
 * read. */
RESULT barrier_scan(const Barrier *barrier, Arena *arena, Str *cursor, size_t limit, Rows *out);

/* The id of the namespace that such a row belongs to, or NULL if its key is malformed. */
const uint8_t *barrier_scope_of(Str key);
