#include "seal/barrier/sealable_namespace_index.h"

#include "seal/barrier/internal.h"
#include "storage/keyspace.h"

#define OWN_SEAL "tenant"

static Str entry_key(Arena *arena, Str sealable_id, Str id)
{
    return str_concat(arena, str_concat(arena, STR(KEYSPACE_MEMBERS), sealable_id), id);
}

Result sealable_index_add(StoreTxn *txn, Arena *arena, Str sealable_id, SealableIndexEntry entry)
{
    return store_put(txn, entry_key(arena, sealable_id, entry.id), entry.has_own_seal ? STR(OWN_SEAL) : STR_EMPTY);
}

Result sealable_index_remove(StoreTxn *txn, Arena *arena, Str sealable_id, Str id)
{
    return store_delete(txn, entry_key(arena, sealable_id, id));
}

Result sealable_index_from(StoreTxn *txn, Arena *arena, Str sealable_id, Str from, size_t limit,
                           SealableIndexEntry **out, size_t *count)
{
    const Str prefix = entry_key(arena, sealable_id, STR_EMPTY);
    const KeyRange range = {entry_key(arena, sealable_id, from), key_range_of_prefix(arena, prefix).to};
    Rows rows;
    GUARD(store_scan(txn, range, limit, &rows));
    *count = rows.count;
    *out = ARENA_ARRAY(arena, SealableIndexEntry, rows.count);
    ENSURE_ALLOCATED(*out);
    for (size_t i = 0; i < rows.count; i++) {
        (*out)[i] =
            (SealableIndexEntry){str_from(rows.items[i].key, prefix.len), str_is(rows.items[i].value, OWN_SEAL)};
        ENSURE((*out)[i].id.len == BARRIER_SCOPE_SIZE, ERR_INTERNAL, "the index of a seal's namespaces is damaged");
    }
    return OK;
}

/* The first range of the barrier's storage keys that ends after the cursor; with an empty `to` if there is none. */
static RESULT next_range(const Barrier *barrier, Arena *arena, Str cursor, KeyRange *out)
{
    const Str sealable_id = barrier_namespace(barrier);
    *out = key_range_of_prefix(arena, sealable_id.len > 0
                                          ? str_concat(arena, STR(KEYSPACE_NAMESPACE_TASK_QUEUE), sealable_id)
                                          : STR(KEYSPACE_TASK_QUEUE));
    if (str_compare(cursor, out->to) < 0)
        return OK;
    *out = key_range_of_prefix(arena, STR(KEYSPACE_RECORDS));
    if (str_compare(cursor, out->to) >= 0)
        *out = (KeyRange){0};
    if (sealable_id.len == 0 || out->to.len == 0)
        return arena_check(arena);

    Str from = str_starts(cursor, STR(KEYSPACE_RECORDS)) ? str_from(cursor, 1) : STR_EMPTY;
    from.len = from.len < BARRIER_SCOPE_SIZE ? from.len : BARRIER_SCOPE_SIZE;
    for (SealableIndexEntry *entry = NULL;; from = str_concat(arena, entry->id, STR("\0"))) {
        size_t count = 0;
        StoreTxn *txn = NULL;
        GUARD(store_begin(barrier->store, arena, STORE_MAY_BLOCK, &txn));
        GUARD(sealable_index_from(txn, arena, sealable_id, from, 1, &entry, &count));
        *out =
            count > 0 ? key_range_of_prefix(arena, str_concat(arena, STR(KEYSPACE_RECORDS), entry->id)) : (KeyRange){0};
        if (count == 0 || !entry->has_own_seal)
            return arena_check(arena);
    }
}

Result barrier_scan(const Barrier *barrier, Arena *arena, Str *cursor, size_t limit, Rows *out)
{
    *out = (Rows){0};
    /* An empty range costs a query too. */
    for (size_t ranges = 0; out->count < limit && ranges < limit; ranges++) {
        KeyRange range;
        GUARD(next_range(barrier, arena, *cursor, &range));
        if (range.to.len == 0) {
            *cursor = STR_EMPTY;
            break;
        }
        if (str_compare(range.from, *cursor) < 0)
            range.from = *cursor;
        /* A transaction that makes one read cannot conflict. */
        StoreTxn *txn = NULL;
        Rows rows;
        GUARD(store_begin(barrier->store, arena, STORE_MAY_BLOCK, &txn));
        GUARD(store_scan(txn, range, limit - out->count, &rows));
        for (size_t i = 0; i < rows.count; i++)
            GUARD(rows_add(arena, out, rows.items[i]));
        *cursor = out->count < limit ? range.to : str_concat(arena, out->items[limit - 1].key, STR("\0"));
    }
    return arena_check(arena);
}

const uint8_t *barrier_scope_of(Str key)
{
    if (key.len <= BARRIER_SCOPE_SIZE)
        return NULL;
    return (const uint8_t *)key.ptr + (str_starts(key, STR(KEYSPACE_RECORDS)) ? 1 : key.len - BARRIER_SCOPE_SIZE);
}
