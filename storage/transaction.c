/* A transaction's reads and writes, up to its commit. */
#include "storage/store_internal.h"

#define USUAL_READ_COUNT 40
/* How many of its own writes a scan looks at to guess how many stored rows it has deleted. */
#define WRITES_LOOKED_AT 16
/* Of store_each. Batches are large, since a range that changes between two of them is a conflict. */
#define FIRST_BATCH_ROWS 64
#define BATCH_BYTES ((size_t)32 << 20)
/* Nothing tells how large rows are before they are read. A batch that passes this is read again with fewer. */
#define LARGEST_BATCH_BYTES (2 * BATCH_BYTES)

Result store_begin(Store *store, Arena *arena, StoreMode mode, StoreTxn **out)
{
    StoreTxn *txn = ARENA_NEW(arena, StoreTxn);
    KeyRange *reads = ARENA_ARRAY(arena, KeyRange, USUAL_READ_COUNT);
    ENSURE_ALLOCATED(txn);
    ENSURE_ALLOCATED(reads);
    *txn = (StoreTxn){.store = store, .arena = arena, .mode = mode, .reads = {reads, 0, USUAL_READ_COUNT}};
    txn->in_doubt = store->sent;
    txn->position = store->applied;
    *out = txn;
    return OK;
}

static bool store_txn_is_valid(const StoreTxn *txn)
{
    const bool has_writes = txn->write_count > 0;
    return (txn->last_write != NULL) == has_writes && (txn->written.first[0] != NULL) == has_writes &&
           (!has_writes || txn->last_write->node->value == txn->last_write) &&
           (!failed(txn->failure) || txn->failure_origin != NULL);
}

Result store_fail(StoreTxn *txn, Result failure)
{
    if (failed(failure) && !failed(txn->failure)) {
        txn->failure = failure;
        txn->failure_message = str_copy(txn->arena, str_of(error_message()));
        txn->failure_origin = error_origin();
    }
    return failure;
}

bool store_has_failed(const StoreTxn *txn)
{
    return failed(txn->failure);
}

Result store_take_failure(StoreTxn *txn)
{
    const Result failure = store_status(txn);
    txn->failure = OK;
    return failure;
}

Result store_status(const StoreTxn *txn)
{
    INVARIANT(store_txn_is_valid(txn));
    return failed(txn->failure) ? FAIL_AT(txn->failure_origin, txn->failure.kind, "%s", txn->failure_message.ptr) : OK;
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

/* Something was read at a later position than the transaction's. That is safe if it has not changed between the two
 * positions. It is also safe if nothing else that the transaction has read has changed, and then the transaction moves
 * to the later position. Otherwise this is a conflict. */
static RESULT reconcile(StoreTxn *txn, KeyRange range, Position at)
{
    Store *store = txn->store;
    GUARD(store_await(store, txn->position, at));
    HOLD_MUTEX(&store->mutex);
    if (!commit_log_touches(&store->log, txn->position, at, (ReadSet){.items = &range, .count = 1}))
        return OK;
    GUARD(store_check_reads(txn, at));
    txn->position = at;
    return OK;
}

static RESULT note_read(StoreTxn *txn, KeyRange range, Position at)
{
    if (at > txn->position)
        GUARD(reconcile(txn, range, at));
    return txn->priority.is_held ? priority_note_read(txn, range) : read_set_add(txn->arena, &txn->reads, range);
}

Result store_note_read(StoreTxn *txn, Str key, Position since)
{
    GUARD(store_status(txn));
    return store_fail(txn, note_read(txn, (KeyRange){.from = key}, since));
}

Result store_note_scan(StoreTxn *txn, KeyRange range, Position since)
{
    GUARD(store_status(txn));
    return store_fail(txn, note_read(txn, range, since));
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

/* Making a value may read, so it comes before a scan, not between its rows and the note of them. */
static RESULT make_values_within(StoreTxn *txn, const KeyRange *range)
{
    for (Write *write = txn->last_deferred; write != NULL; write = write->previous_deferred) {
        if (write->deferred == NULL || write->node->value != write ||
            (range != NULL && !key_range_covers(*range, (KeyRange){.from = write->row.key})))
            continue;
        GUARD(write->deferred->make(write->deferred, write->row.key, &write->row.value));
        write->deferred = NULL;
    }
    return OK;
}

Result store_make_values(StoreTxn *txn)
{
    GUARD(store_status(txn));
    return store_fail(txn, make_values_within(txn, NULL));
}

const DeferredValue *store_deferred_value(const StoreTxn *txn, Str key)
{
    const SkipNode *node = txn->last_deferred != NULL ? skip_find(&txn->written, key) : NULL;
    return node != NULL ? ((const Write *)node->value)->deferred : NULL;
}

static RESULT get_row(StoreTxn *txn, Arena *into, Str key, Row *out)
{
    GUARD(store_require_blocking(txn));
    GUARD(check_key(key));
    const SkipNode *node = skip_find(&txn->written, key);
    if (node != NULL) {
        GUARD(make_values_within(txn, &(KeyRange){.from = key}));
        *out = *written_row(node);
        return OK;
    }
    Engine *engine = txn->store->engine;
    Position at = 0;
    key = str_copy(txn->arena, key);
    GUARD(arena_check(txn->arena));
    *out = (Row){.key = key};
    store_will_read(txn, (KeyRange){.from = key});
    if (!store_knows_absent(txn->store, key, &at))
        GUARD(engine->get(engine, into, key, out, &at));
    return note_read(txn, (KeyRange){.from = key}, at);
}

Result store_get_into(StoreTxn *txn, Arena *into, Str key, Row *out)
{
    return store_fail(txn, get_row(txn, into, key, out));
}

Result store_get(StoreTxn *txn, Str key, Row *out)
{
    return store_get_into(txn, txn->arena, key, out);
}

static const SkipNode *within(const SkipNode *node, KeyRange range)
{
    return node != NULL && str_compare(node->key, range.to) < 0 ? node : NULL;
}

static const SkipNode *first_write(const StoreTxn *txn, KeyRange range)
{
    return within(skip_seek(&txn->written, range.from), range);
}

StrList store_written_keys_within(const StoreTxn *txn, KeyRange range)
{
    StrList keys = {0};
    for (const SkipNode *node = first_write(txn, range); node != NULL; node = within(node->next[0], range))
        strlist_add(txn->arena, &keys, node->key);
    return keys;
}

/* Fills `out`, up to `limit`, from `stored` as the transaction's writes from `own` on leave it. */
static RESULT overlay_writes(Arena *arena, Rows stored, const SkipNode *own, KeyRange range, size_t limit, Rows *out)
{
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

/* How many stored rows to ask for at first: those that the transaction has deleted take up room. */
static size_t rows_to_ask_for(const StoreTxn *txn, KeyRange range, size_t limit)
{
    const SkipNode *node = first_write(txn, range);
    for (size_t i = 0; i < WRITES_LOOKED_AT && node != NULL && limit < SIZE_MAX; i++) {
        limit += !written_row(node)->present;
        node = within(node->next[0], range);
    }
    return limit;
}

static Str key_after(const StoreTxn *txn, Rows rows)
{
    return str_concat(txn->arena, rows.items[rows.count - 1].key, STR("\0"));
}

static RESULT scan_rows(StoreTxn *txn, Arena *into, KeyRange range, size_t limit, Rows *out)
{
    GUARD(store_require_blocking(txn));
    range = (KeyRange){str_copy(txn->arena, range.from), str_copy(txn->arena, range.to)};
    GUARD(arena_check(txn->arena));
    ENSURE(str_compare(range.from, range.to) < 0 && limit > 0, ERR_INTERNAL, "an empty range of storage keys");
    GUARD(make_values_within(txn, &range));
    store_will_read(txn, range);

    Engine *engine = txn->store->engine;
    *out = (Rows){0};
    for (size_t wanted = rows_to_ask_for(txn, range, limit); out->count < limit && !str_eq(range.from, range.to);
         wanted *= 2) {
        Rows stored = {0};
        Position at = 0;
        GUARD(engine->scan(engine, into, range, wanted, &stored, &at));
        KeyRange seen = {range.from, stored.count == wanted ? key_after(txn, stored) : range.to};
        GUARD(overlay_writes(into, stored, first_write(txn, seen), seen, limit, out));
        /* What lies past the last row returned was not seen, so a change there is no conflict. */
        if (out->count == limit)
            seen.to = key_after(txn, *out);
        GUARD(arena_check(txn->arena));
        GUARD(note_read(txn, seen, at));
        range.from = seen.to;
    }
    return OK;
}

Result store_scan_into(StoreTxn *txn, Arena *into, KeyRange range, size_t limit, Rows *out)
{
    const Result result = scan_rows(txn, into, range, limit, out);
    priority_end_scan(txn);
    return store_fail(txn, result);
}

Result store_scan(StoreTxn *txn, KeyRange range, size_t limit, Rows *out)
{
    return store_scan_into(txn, txn->arena, range, limit, out);
}

Result store_each(StoreTxn *txn, KeyRange range, Result (*visit)(void *context, Row row), void *context)
{
    for (size_t limit = FIRST_BATCH_ROWS; !str_eq(range.from, range.to);) {
        Budget budget = {.limit = limit > 1 ? LARGEST_BATCH_BYTES : SIZE_MAX};
        SCOPED(arena_free) Arena *batch = arena_new(0);
        if (batch == NULL)
            return store_fail(txn, OUT_OF_MEMORY);
        arena_set_budget(batch, &budget);
        Rows rows = {0};
        const Result scanned = scan_rows(txn, batch, range, limit, &rows);
        if (budget.is_exceeded) {
            limit = (limit + 3) / 4;
            continue;
        }
        GUARD(store_fail(txn, scanned));
        for (size_t i = 0; i < rows.count; i++)
            GUARD(visit(context, rows.items[i]));
        if (rows.count < limit)
            break;
        range.from = key_after(txn, rows);
        limit = 1 + BATCH_BYTES / (1 + arena_size(batch) / limit);
    }
    return OK;
}

static RESULT add_write(StoreTxn *txn, Row row, DeferredValue *deferred)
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
    if (deferred != NULL) {
        write->deferred = deferred;
        write->previous_deferred = txn->last_deferred;
        txn->last_deferred = write;
    }
    node->value = txn->last_write = write;
    txn->write_count++;
    return OK;
}

Result store_put(StoreTxn *txn, Str key, Str value)
{
    return store_fail(txn, add_write(txn, (Row){key, value, true}, NULL));
}

Result store_put_deferred(StoreTxn *txn, Str key, DeferredValue *value)
{
    return store_fail(txn, add_write(txn, (Row){key, STR_EMPTY, true}, value));
}

Result store_put_quietly(StoreTxn *txn, Str key, Str value)
{
    return store_fail(txn, add_write(txn, (Row){key, value, true, .is_quiet = !store_is_written(txn, key)}, NULL));
}

Result store_delete(StoreTxn *txn, Str key)
{
    return store_fail(txn, add_write(txn, (Row){key, STR_EMPTY, false}, NULL));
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
    INVARIANT(store_txn_is_valid(txn));
}
