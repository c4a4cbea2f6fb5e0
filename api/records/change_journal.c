#include "api/records/change_journal.h"

#include "api/records/record.h"
#include "api/records/txn_internal.h"
#include "storage/keyspace.h"

#define STAMP_SIZE 8

Str journal_key(Arena *arena, Str transfer, JournalList list, Str name)
{
    Buf key = buf_new(arena);
    buf_add(&key, STR(KEYSPACE_JOURNAL));
    buf_add(&key, transfer);
    buf_add_byte(&key, (char)list);
    buf_add(&key, name);
    return buf_str(&key);
}

Result journal_entries(Txn *txn, Str transfer, JournalList list, Str prefix, size_t limit, Rows *out)
{
    const Str start = journal_key(txn->arena, transfer, list, prefix);
    GUARD(arena_check(txn->arena));
    GUARD(store_scan(txn->store, key_range_of_prefix(txn->arena, start), limit, out));
    for (size_t i = 0; i < out->count; i++)
        out->items[i].key = str_from(out->items[i].key, start.len - prefix.len);
    return OK;
}

Result journal_put(Txn *txn, Str transfer, JournalList list, Str name, Str value)
{
    return store_put(txn->store, journal_key(txn->arena, transfer, list, name), value);
}

Result journal_remove(Txn *txn, Str transfer, JournalList list, Str name)
{
    return store_delete(txn->store, journal_key(txn->arena, transfer, list, name));
}

Result journal_watch(Txn *txn, const Namespace *ns)
{
    return strmap_put(txn->arena, &txn->watched, namespace_id_bytes(&ns->id), (void *)ns);
}

void journal_exempt(Txn *txn)
{
    txn->is_exempt = true;
}

Result journal_require_unpaused(Txn *txn, const Namespace *ns)
{
    if (ns->stage != NAMESPACE_PAUSED)
        return OK;
    txn->paused_namespace = ns;
    return store_fail(txn->store, FAIL(ERR_MOVING, "the namespace is moving to another cell: try again"));
}

const Namespace *journal_paused_namespace(const Txn *txn)
{
    return txn->paused_namespace;
}

/* A task's row in the task queue needs no journal entry, since the task has a second row among its namespace's rows. */
static RESULT check_and_record_writes(Txn *txn, Str stamp)
{
    if (txn->watched.count == 0 || txn->is_exempt)
        return OK;
    const StrList keys = store_written_keys(txn->store);
    STRLIST_EACH (key, keys) {
        const Namespace *ns = strmap_get(&txn->watched, str_slice(*key, 1, NAMESPACE_PREFIX_SIZE));
        if (ns == NULL || !str_starts(*key, STR(KEYSPACE_RECORDS)))
            continue;
        GUARD(namespace_require_here(ns));
        GUARD(journal_require_unpaused(txn, ns));
        if (stamp.len > 0)
            GUARD(journal_put(txn, ns->transfer, JOURNAL_ROWS_TO_COPY, str_from(*key, 1), stamp));
    }
    return arena_check(txn->arena);
}

Result journal_check(Txn *txn)
{
    return store_fail(txn->store, check_and_record_writes(txn, STR_EMPTY));
}

Result journal_note_writes(Txn *txn)
{
    if (txn->watched.count == 0 || store_mark(txn->store) == 0)
        return OK;
    Str stamp;
    GUARD(random_str(txn->arena, STAMP_SIZE, &stamp));
    return check_and_record_writes(txn, stamp);
}
