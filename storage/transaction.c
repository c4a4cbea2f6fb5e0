/* A transaction's reads and writes, up to its commit. */
#include "storage/store_internal.h"

#define USUAL_READ_COUNT 40

static void end_with_arena(void *txn)
{
    store_end(txn);
}

Result store_begin(Store *store, Arena *arena, StoreMode mode, StoreTxn **out)
{
    StoreTxn *txn = ARENA_NEW(arena, StoreTxn);
    KeyRange *reads = ARENA_ARRAY(arena, KeyRange, USUAL_READ_COUNT);
    ENSURE_ALLOCATED(txn);
    ENSURE_ALLOCATED(reads);
    *txn = (StoreTxn){.store = store, .arena = arena, .mode = mode, .reads = {reads, 0, USUAL_READ_COUNT}};
    if (mode == STORE_PRIORITY) {
        GUARD(arena_defer(arena, end_with_arena, txn));
        store_take_priority(txn);
    }
    txn->in_doubt = store->sent;
    txn->position = store->applied;
    *out = txn;
    return OK;
}

Result store_fail(StoreTxn *txn, Result failure)
{
    if (failed(failure) && !failed(txn->failure)) {
        txn->failure = failure;
        txn->failure_message = str_copy(txn->arena, str_of(error_message()));
    }
    return failure;
}

Result store_status(const StoreTxn *txn)
{
    return failed(txn->failure) ? FAIL(txn->failure.kind, "%s", txn->failure_message.ptr) : OK;
}

Result store_require_blocking(StoreTxn *txn)
{
    GUARD(store_status(txn));
    return txn->mode == STORE_NEVER_BLOCK ? store_fail(txn, FAIL(ERR_WOULD_BLOCK, "this thread may not wait")) : OK;
}

Result store_require_writable(StoreTxn *txn)
{
    GUARD(store_status(txn));
    return txn->store->is_writable ? OK : store_fail(txn, NOT_ACTIVE);
}

Position store_position(const StoreTxn *txn)
{
    return txn->position;
}

/* Something was read at a later position than the transaction's. Either it was the same then, or all that the
 * transaction has read is the same now and it moves up; otherwise the two cannot be seen together. */
static RESULT reconcile(StoreTxn *txn, KeyRange range, Position at)
{
    Store *store = txn->store;
    GUARD(store_await(store, txn->position, at));
    HOLD_MUTEX(&store->mutex);
    if (!commit_log_touches(&store->log, txn->position, at, (ReadSet){.items = &range, .count = 1}))
        return OK;
    if (commit_log_touches(&store->log, txn->position, at, txn->reads))
        return CONFLICT;
    txn->position = at;
    return OK;
}

static RESULT note_read(StoreTxn *txn, KeyRange range, Position at)
{
    if (at > txn->position)
        GUARD(reconcile(txn, range, at));
    ReadSet *reads = &txn->reads;
    KeyRange *items = arena_grow(txn->arena, reads->items, reads->count, &reads->capacity, sizeof *items);
    ENSURE_ALLOCATED(items);
    reads->items = items;
    items[reads->count++] = range;
    return OK;
}

Result store_note_read(StoreTxn *txn, Str key, Position since)
{
    GUARD(store_status(txn));
    return store_fail(txn, note_read(txn, (KeyRange){.from = key}, since));
}

static RESULT check_key(Str key)
{
    ENSURE(key.len > 0 && key.len <= STORAGE_MAX_KEY, ERR_INTERNAL, "a storage key of %zu bytes", key.len);
    return OK;
}

static const Row *written_row(const SkipNode *node)
{
    return &((const Write *)node->value)->row;
}

bool store_is_written(const StoreTxn *txn, Str key)
{
    return txn->write_count > 0 && skip_find(&txn->written, key) != NULL;
}

StrList store_written_keys(const StoreTxn *txn)
{
    StrList keys = {0};
    for (const SkipNode *node = txn->written.first[0]; node != NULL; node = node->next[0])
        strlist_add(txn->arena, &keys, node->key);
    return keys;
}

static RESULT get_row(StoreTxn *txn, Str key, Row *out)
{
    GUARD(store_require_blocking(txn));
    GUARD(check_key(key));
    const SkipNode *node = skip_find(&txn->written, key);
    if (node != NULL) {
        *out = *written_row(node);
        return OK;
    }
    Engine *engine = txn->store->engine;
    Position at = 0;
    key = str_copy(txn->arena, key);
    GUARD(arena_check(txn->arena));
    *out = (Row){.key = key};
    if (!store_knows_absent(txn->store, key, &at))
        GUARD(engine->get(engine, txn->arena, key, out, &at));
    return note_read(txn, (KeyRange){.from = key}, at);
}

Result store_get(StoreTxn *txn, Str key, Row *out)
{
    return store_fail(txn, get_row(txn, key, out));
}

static const SkipNode *within(const SkipNode *node, KeyRange range)
{
    return node != NULL && str_compare(node->key, range.to) < 0 ? node : NULL;
}

/* The first `limit` rows of `stored` as the transaction's writes from `own` on leave them. */
static RESULT overlay_writes(Arena *arena, Rows stored, const SkipNode *own, KeyRange range, size_t limit, Rows *out)
{
    *out = (Rows){0};
    for (size_t i = 0; out->count < limit && (i < stored.count || own != NULL);) {
        int order = own == NULL ? -1 : 1;
        if (own != NULL && i < stored.count)
            order = str_compare(stored.items[i].key, own->key);
        const Row *row = order < 0 ? &stored.items[i] : written_row(own);
        if (row->present)
            GUARD(rows_add(arena, out, *row));
        i += order <= 0;
        own = order >= 0 ? within(own->next[0], range) : own;
    }
    return OK;
}

static RESULT scan_rows(StoreTxn *txn, KeyRange range, size_t limit, Rows *out)
{
    GUARD(store_require_blocking(txn));
    range = (KeyRange){str_copy(txn->arena, range.from), str_copy(txn->arena, range.to)};
    GUARD(arena_check(txn->arena));
    ENSURE(str_compare(range.from, range.to) < 0 && limit > 0, ERR_INTERNAL, "an empty range of storage keys");

    const SkipNode *own = within(skip_seek(&txn->written, range.from), range);
    size_t wanted = limit;
    for (const SkipNode *node = own; node != NULL && wanted < SIZE_MAX; node = within(node->next[0], range))
        wanted += !written_row(node)->present;

    Engine *engine = txn->store->engine;
    Rows stored = {0};
    Position at = 0;
    GUARD(engine->scan(engine, txn->arena, range, wanted, &stored, &at));
    GUARD(overlay_writes(txn->arena, stored, own, range, limit, out));
    /* What lies past the last row returned was not seen, so a change there is no conflict. */
    if (out->count == limit)
        range.to = str_concat(txn->arena, out->items[limit - 1].key, STR("\0"));
    GUARD(arena_check(txn->arena));
    return note_read(txn, range, at);
}

Result store_scan(StoreTxn *txn, KeyRange range, size_t limit, Rows *out)
{
    return store_fail(txn, scan_rows(txn, range, limit, out));
}

static RESULT add_write(StoreTxn *txn, Row row)
{
    GUARD(store_require_writable(txn));
    GUARD(store_require_blocking(txn));
    GUARD(check_key(row.key));
    const size_t height = skip_height(row.key);
    SkipNode *existing = skip_find(&txn->written, row.key);
    SkipNode *node = existing != NULL ? existing : arena_alloc(txn->arena, 1, skip_node_size(height));
    Write *write = ARENA_NEW(txn->arena, Write);
    row.key = existing != NULL ? existing->key : str_copy(txn->arena, row.key);
    ENSURE_ALLOCATED(node);
    ENSURE_ALLOCATED(write);
    GUARD(arena_check(txn->arena));

    if (existing == NULL) {
        *node = (SkipNode){.key = row.key, .height = height};
        skip_insert(&txn->written, node);
    }
    *write = (Write){.row = row, .node = node, .replaced = node->value, .previous = txn->last_write};
    node->value = txn->last_write = write;
    txn->write_count++;
    return OK;
}

Result store_put(StoreTxn *txn, Str key, Str value)
{
    return store_fail(txn, add_write(txn, (Row){key, value, true}));
}

Result store_put_quietly(StoreTxn *txn, Str key, Str value)
{
    return store_fail(txn, add_write(txn, (Row){key, value, true, .is_quiet = !store_is_written(txn, key)}));
}

Result store_delete(StoreTxn *txn, Str key)
{
    return store_fail(txn, add_write(txn, (Row){key, STR_EMPTY, false}));
}

size_t store_mark(const StoreTxn *txn)
{
    return txn->write_count;
}

void store_undo(StoreTxn *txn, size_t mark)
{
    for (; txn->write_count > mark; txn->write_count--) {
        const Write *write = txn->last_write;
        write->node->value = write->replaced;
        if (write->replaced == NULL)
            (void)skip_remove(&txn->written, write->row.key);
        txn->last_write = write->previous;
    }
}
