/* A namespace's rows in decrypted form, for copying it to another store. Such a row's key is the namespace's id and
 * then the rest of its stored key; its value is decrypted. A task is one such row. Only `server/` may use this. Its
 * callers bound their own steps, so reading or storing such rows waives the request's budget of memory. */
#pragma once

#include "api/records/txn.h"

typedef struct {
    size_t rows;
    size_t bytes; /* of values; the row that passes it is the last */
} ScanLimit;

/* The rows of the namespace `id` in the range, either end of which may be empty. Sets `rest` to the key to go on from
 * if it stops at the limit, and otherwise to the empty string. */
RESULT decrypted_rows_scan(Txn *txn, Str id, KeyRange range, ScanLimit limit, Rows *out, Str *rest);
RESULT decrypted_row_get(Txn *txn, Str key, Row *out);

/* Stores the row, or deletes it if it is not `present`. Fails with ERR_INVALID on a key that no row could have. */
RESULT decrypted_row_put(Txn *txn, Row row);

/* Whether the row is a record of this area, and if so the last part of its name, and its document's text. */
bool decrypted_row_is_record(Row row, AreaId area, Str *leaf, Str *text);
