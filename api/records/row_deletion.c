/* Deleting the rows of unlinked namespaces and mounts, in steps. Nothing is decrypted. No cursor is stored, since each
 * step simply deletes the first of the rows that remain. */
#include "api/records/areas.h"
#include "api/records/record.h"
#include "api/records/task_key.h"

static RESULT sweep(Txn *txn, NamespaceId ns, Str prefix, size_t limit, bool *done)
{
    Arena *arena = txn_arena(txn);
    const RecordKey task_queue_area = record_area_key(ns, AREA_TASK_QUEUE);
    Rows rows;
    GUARD(store_scan(txn_store(txn), key_range_of_prefix(arena, prefix), limit, &rows));
    for (size_t i = 0; i < rows.count; i++) {
        const Str key = rows.items[i].key;
        if (str_starts(key, str_bytes(task_queue_area.bytes, AREA_PREFIX_SIZE)))
            GUARD(store_delete(txn_store(txn),
                               task_key(arena, rows.items[i].value, ns, str_from(key, AREA_PREFIX_SIZE))));
        GUARD(store_delete(txn_store(txn), key));
    }
    *done = rows.count < limit;
    return OK;
}

Result sweep_area(Txn *txn, NamespaceId ns, AreaId area, size_t limit, bool *done)
{
    const RecordKey key = record_area_key(ns, area);
    return sweep(txn, ns, str_bytes(key.bytes, AREA_PREFIX_SIZE), limit, done);
}

Result sweep_namespace(Txn *txn, NamespaceId ns, size_t limit, bool *done)
{
    const RecordKey key = record_area_key(ns, 0);
    return sweep(txn, ns, str_bytes(key.bytes, NAMESPACE_PREFIX_SIZE), limit, done);
}

Result folder_has_rows(View view, bool *out)
{
    const RecordKey key = record_folder_key(view, view.prefix);
    const KeyRange range = key_range_of_prefix(txn_arena(view.txn), str_bytes(key.bytes, FOLDER_PREFIX_SIZE));
    Rows rows;
    GUARD(store_scan(txn_store(view.txn), range, 1, &rows));
    *out = rows.count > 0;
    return OK;
}
