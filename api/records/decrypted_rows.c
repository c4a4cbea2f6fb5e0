#include "api/records/decrypted_rows.h"

#include "api/records/areas.h"
#include "api/records/record.h"
#include "api/records/task_key.h"
#include "api/records/txn_internal.h"
#include "base/reader.h"
#include "storage/keyspace.h"

/* Few, since nothing tells how large they are before they are read. */
#define ROWS_PER_READ 32

typedef struct {
    NamespaceId ns;
    AreaId area;
    Str stored;    /* its key among the namespace's rows */
    Str encrypted; /* the key that has its value: the same, or a task's key in the task queue */
} RowKeys;

static RESULT row_keys_of(Arena *arena, Str key, RowKeys *out)
{
    Str rest = key;
    Str id;
    ENSURE(key.len < RECORD_KEY_SIZE && read_bytes(&rest, NAMESPACE_ID_SIZE, &id) &&
               read_big_endian(&rest, sizeof out->area, &out->area) &&
               rest.len == (out->area == AREA_TASK_QUEUE ? TASK_SUFFIX_SIZE : RECORD_KEY_SIZE - AREA_PREFIX_SIZE),
           ERR_INVALID, "a row's key is malformed");
    memcpy(out->ns.bytes, id.ptr, id.len);
    out->stored = str_concat(arena, STR(KEYSPACE_RECORDS), key);
    out->encrypted = out->area == AREA_TASK_QUEUE ? task_key(arena, STR_EMPTY, out->ns, rest) : out->stored;
    return arena_check(arena);
}

static RESULT decrypt_row(Txn *txn, Row *row)
{
    Row encrypted = *row;
    row->key = str_from(row->key, 1);
    if (!row->present)
        return OK;
    RowKeys keys;
    GUARD(row_keys_of(txn->arena, row->key, &keys));
    if (keys.area == AREA_TASK_QUEUE)
        GUARD(store_get(txn->store, keys.encrypted, &encrypted));
    ENSURE(encrypted.present, ERR_INTERNAL, "a task is missing from the agenda");
    return barrier_decrypt(txn->database->barrier, txn->store, txn->arena, keys.ns.bytes, encrypted, &row->value);
}

Result decrypted_rows_scan(Txn *txn, Str id, KeyRange range, ScanLimit limit, Rows *out, Str *rest)
{
    arena_waive_budget(txn->arena);
    KeyRange stored = key_range_of_prefix(txn->arena, str_concat(txn->arena, STR(KEYSPACE_RECORDS), id));
    if (range.from.len > 0)
        stored.from = str_concat(txn->arena, STR(KEYSPACE_RECORDS), range.from);
    if (range.to.len > 0)
        stored.to = str_concat(txn->arena, STR(KEYSPACE_RECORDS), range.to);
    *out = (Rows){0};
    *rest = STR_EMPTY;
    size_t bytes = 0;
    for (bool has_more = true; has_more && str_compare(stored.from, stored.to) < 0;) {
        Rows read;
        GUARD(store_scan(txn->store, stored, ROWS_PER_READ, &read));
        for (Row *row = read.items; row != NULL && row < read.items + read.count; row++) {
            if (out->count == limit.rows || bytes >= limit.bytes) {
                *rest = str_from(row->key, 1);
                return OK;
            }
            stored.from = str_concat(txn->arena, row->key, STR("\0"));
            GUARD(decrypt_row(txn, row));
            GUARD(rows_add(txn->arena, out, *row));
            bytes += row->value.len;
        }
        has_more = read.count == ROWS_PER_READ;
    }
    return OK;
}

Result decrypted_row_get(Txn *txn, Str key, Row *out)
{
    arena_waive_budget(txn->arena);
    GUARD(store_get(txn->store, str_concat(txn->arena, STR(KEYSPACE_RECORDS), key), out));
    return decrypt_row(txn, out);
}

Result decrypted_row_put(Txn *txn, Row row)
{
    arena_waive_budget(txn->arena);
    RowKeys keys;
    GUARD(row_keys_of(txn->arena, row.key, &keys));
    if (!row.present) {
        GUARD(store_delete(txn->store, keys.stored));
        return store_delete(txn->store, keys.encrypted);
    }
    Str value;
    GUARD(barrier_encrypt(txn->database->barrier, txn->store, txn->arena, keys.ns.bytes, keys.encrypted, row.value,
                          &value));
    if (keys.area == AREA_TASK_QUEUE)
        GUARD(store_put(txn->store, keys.stored, STR_EMPTY));
    return store_put(txn->store, keys.encrypted, value);
}

bool decrypted_row_is_record(Row row, AreaId area, Str *leaf, Str *text)
{
    Str rest = str_from(row.key, NAMESPACE_ID_SIZE);
    AreaId own = 0;
    return row.present && read_big_endian(&rest, sizeof own, &own) && own == area &&
           record_split(row.value, leaf, text);
}
