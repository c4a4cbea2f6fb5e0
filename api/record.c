#include "api/record.h"

#include <endian.h>

#include "api/areas.h"
#include "api/txn_internal.h"
#include "base/metrics.h"
#include "base/reader.h"
#include "storage/keyspace.h"

#define LEAF_LENGTH_SIZE 2
/* A new record may never be read, so it is cached only while decoding it costs much less than fetching it. */
#define LARGEST_NEW_REFILL 1024
/* A document wraps what a request sent, so it may be deeper than a request can be. */
#define STORED_JSON_DEPTH (2 * (size_t)JSON_MAX_DEPTH)

DEFINE_METRIC(get_metric, METRIC_SUMMARY, "barrier.get")
DEFINE_METRIC(put_metric, METRIC_SUMMARY, "barrier.put")
DEFINE_METRIC(delete_metric, METRIC_SUMMARY, "barrier.delete")
DEFINE_METRIC(list_metric, METRIC_SUMMARY, "barrier.list")

/* A record's plaintext: the last part of its name, after its length, then its document. */
typedef struct {
    Str leaf;
    Str text;
} Plaintext;

/* A record that had been asked for when it was written goes into the cache, saving its next reader a trip. */
typedef struct {
    View view;
    const RecordType *type;
    Row row;
    Str text;
} Refill;

static Str key_str(const RecordKey *key)
{
    return str_bytes(key->bytes, sizeof key->bytes);
}

RecordKey record_area_key(NamespaceId ns, AreaId area)
{
    RecordKey key = {{(uint8_t)KEYSPACE_RECORDS[0]}};
    const uint64_t big_endian = htobe64(area);
    memcpy(key.bytes + 1, ns.bytes, sizeof ns.bytes);
    memcpy(key.bytes + NAMESPACE_PREFIX_SIZE, &big_endian, sizeof big_endian);
    return key;
}

void namespace_assume_empty(Txn *txn, NamespaceId ns)
{
    const RecordKey key = record_area_key(ns, 0);
    store_assume_empty(txn->store, str_bytes(key.bytes, NAMESPACE_PREFIX_SIZE));
}

static const uint8_t *hash_key_of(View view)
{
    return view.hash_key != NULL ? view.hash_key : view.ns->hash_key;
}

RecordKey record_folder_key(View view, Str folder)
{
    RecordKey key = record_area_key(view.ns->id, view.area);
    name_hash(hash_key_of(view), folder, key.bytes + AREA_PREFIX_SIZE);
    return key;
}

Str record_folder(Str name)
{
    const size_t slash = str_find_last_byte(str_without_suffix(name, STR("/")), '/');
    return slash != STR_NOT_FOUND ? str_slice(name, 0, slash + 1) : STR_EMPTY;
}

static Str leaf_of(Str name)
{
    return str_from(name, record_folder(name).len);
}

static RecordKey record_key(View view, Str name)
{
    RecordKey key = record_folder_key(view, record_folder(name));
    name_hash(hash_key_of(view), name, key.bytes + FOLDER_PREFIX_SIZE);
    return key;
}

bool record_split(Str plaintext, Str *leaf, Str *text)
{
    uint64_t length = 0;
    *text = plaintext;
    return read_big_endian(text, LEAF_LENGTH_SIZE, &length) && read_bytes(text, length, leaf);
}

static RESULT open_row(Arena *arena, View view, Row row, Plaintext *out)
{
    Barrier *barrier = NULL;
    GUARD(txn_barrier(view.txn, view.ns, &barrier));
    GUARD(barrier_decrypt(barrier, view.txn->store, arena, view.ns->id.bytes, row, &out->text));
    ENSURE(record_split(out->text, &out->leaf, &out->text), ERR_INTERNAL, "a stored record is damaged");
    return OK;
}

Result record_parse(Arena *arena, Str text, const Json **out)
{
    const Result result = json_parse(arena, text, &(JsonLimits){.max_depth = STORED_JSON_DEPTH}, out);
    ENSURE(!failed(result), ERR_INTERNAL, "a stored record cannot be read: %s", error_message());
    return OK;
}

static RESULT decode(const Txn *txn, Arena *arena, const RecordType *type, Str text, const void **out)
{
    Arena *of_document = type->drops_document ? txn->arena : arena;
    text = str_copy(of_document, text);
    const Json *document = NULL;
    GUARD(arena_check(of_document));
    GUARD(record_parse(of_document, text, &document));
    *out = document;
    const Result result = type->decode != NULL ? type->decode(arena, document, out) : OK;
    GUARD(arena_check(arena));
    ENSURE(!failed(result), ERR_INTERNAL, "a stored record cannot be read: %s", error_message());
    ENSURE(*out != NULL, ERR_INTERNAL, "a stored record was read as nothing");
    return OK;
}

/* The caller releases `out`, even if this fails. `text` is empty for an absence. */
static RESULT make_entry(View view, const RecordType *type, Str key, Str text, CacheEntry **out)
{
    const Txn *txn = view.txn;
    CacheEntry *entry = *out = cache_entry_new(key, type->drops_document ? text.len / 2 : 2 * text.len);
    ENSURE_ALLOCATED(entry);
    entry->type = type;
    entry->tenant = view.ns->barrier;
    entry->since = store_position(txn->store);
    return text.len > 0 ? decode(txn, entry->arena, type, text, &entry->value) : OK;
}

static RESULT load(View view, const RecordType *type, Str name, Str key, const void **out)
{
    Txn *txn = view.txn;
    const Duration start = clock_monotonic();
    Row row;
    GUARD(store_get(txn->store, key, &row));
    Plaintext plaintext = {0};
    if (row.present) {
        GUARD(open_row(txn->arena, view, row, &plaintext));
        ENSURE(crypto_equal(plaintext.leaf, leaf_of(name)) && plaintext.text.len > 0, ERR_INTERNAL,
               "a stored record is damaged");
    }
    metric_observe_since(get_metric, start);
    SCOPED(cache_entry_release) CacheEntry *entry = NULL;
    GUARD(make_entry(view, type, key, plaintext.text, &entry));
    if (!store_is_written(txn->store, key))
        cache_offer(txn->database->cache, entry);
    const void *value = entry->value;
    GUARD(txn_hold(txn, TAKE(entry)));
    *out = value;
    return OK;
}

static RESULT get(View view, const RecordType *type, Str name, const void **out)
{
    Txn *txn = view.txn;
    if (namespace_is_sealed(view.ns))
        return txn_insist_on_unsealed(txn, view.ns);
    const RecordKey key = record_key(view, name);
    CacheEntry *entry =
        store_is_written(txn->store, key_str(&key)) ? NULL : cache_find(txn->database->cache, key_str(&key));
    if (entry != NULL)
        GUARD(txn_hold(txn, entry));
    if (entry == NULL || entry->type->decode != type->decode)
        return load(view, type, name, key_str(&key), out);
    GUARD(store_note_read(txn->store, entry->key, entry->since));
    *out = entry->value;
    return OK;
}

Result record_get(View view, const RecordType *type, Str name, const void **out)
{
    *out = NULL;
    return store_fail(view.txn->store, get(view, type, name, out));
}

static void refill_cache(void *context)
{
    const Refill *refill = context;
    Row committed;
    SCOPED(cache_entry_release) CacheEntry *entry = NULL;
    /* The transaction may have written the record again since. */
    if (!failed(store_get(refill->view.txn->store, refill->row.key, &committed)) &&
        committed.value.ptr == refill->row.value.ptr &&
        !failed(make_entry(refill->view, refill->type, refill->row.key, refill->text, &entry)))
        cache_offer(refill->view.txn->database->cache, entry);
}

static RESULT plan_refill(Refill planned)
{
    Txn *txn = planned.view.txn;
    SCOPED(cache_entry_release) CacheEntry *old = cache_find(txn->database->cache, planned.row.key);
    if (old == NULL || (old->value == NULL && planned.text.len > LARGEST_NEW_REFILL))
        return OK;
    Refill *refill = ARENA_NEW(txn->arena, Refill);
    ENSURE_ALLOCATED(refill);
    *refill = planned;
    refill->row.key = str_copy(txn->arena, planned.row.key);
    return txn_after_commit(txn, refill_cache, refill);
}

static RESULT put(View view, const RecordType *type, Str name, const Json *document)
{
    Txn *txn = view.txn;
    GUARD(txn_require_blocking(txn));
    Barrier *barrier = NULL;
    GUARD(txn_barrier(txn, view.ns, &barrier));
    TIME_SCOPE(put_metric);
    Buf plaintext = buf_new(txn->arena);
    buf_add_big_endian(&plaintext, leaf_of(name).len, LEAF_LENGTH_SIZE);
    buf_add(&plaintext, leaf_of(name));
    const size_t text_at = plaintext.len;
    json_write(&plaintext, document);
    GUARD(arena_check(txn->arena));

    const RecordKey key = record_key(view, name);
    Row row = {.key = key_str(&key)};
    GUARD(
        barrier_encrypt(barrier, txn->store, txn->arena, view.ns->id.bytes, row.key, buf_str(&plaintext), &row.value));
    GUARD(store_put(txn->store, row.key, row.value));
    return plan_refill((Refill){view, type, row, str_from(buf_str(&plaintext), text_at)});
}

Result record_put(View view, const RecordType *type, Str name, const Json *document)
{
    ENSURE(name.len <= RECORD_MAX_NAME, ERR_INVALID, "a name is longer than %d bytes", RECORD_MAX_NAME);
    return store_fail(view.txn->store, put(view, type, name, document));
}

Result record_delete(View view, Str name, bool *existed)
{
    GUARD(txn_require_blocking(view.txn));
    GUARD(txn_insist_on_unsealed(view.txn, view.ns));
    TIME_SCOPE(delete_metric);
    const RecordKey key = record_key(view, name);
    if (existed == NULL)
        return store_delete(view.txn->store, key_str(&key));
    Row row;
    GUARD(store_get(view.txn->store, key_str(&key), &row));
    *existed = row.present;
    return row.present ? store_delete(view.txn->store, key_str(&key)) : OK;
}

Result record_range(View view, Str folder, KeyRange *out)
{
    GUARD(txn_require_blocking(view.txn));
    GUARD(txn_insist_on_unsealed(view.txn, view.ns));
    const RecordKey key = record_folder_key(view, folder);
    Arena *arena = view.txn->arena;
    *out = key_range_of_prefix(arena, str_copy(arena, str_bytes(key.bytes, FOLDER_PREFIX_SIZE)));
    return arena_check(arena);
}

Result record_rows(View view, Str folder, Str after, size_t limit, Rows *out)
{
    KeyRange range;
    GUARD(record_range(view, folder, &range));
    TIME_SCOPE(list_metric);
    if (after.len > 0)
        range.from = str_concat(view.txn->arena, str_concat(view.txn->arena, range.from, after), STR("\0"));
    return store_scan(view.txn->store, range, limit, out);
}

typedef struct {
    View view;
    RecordVisit visit;
    void *context;
} RowVisit;

/* In an arena of its own, or listing a folder would hold all of its secrets in the clear at once. */
static RESULT visit_row(void *context, Row row)
{
    const RowVisit *call = context;
    SCOPED(arena_free) Arena *scratch = arena_new(row.value.len);
    Plaintext plaintext = {0};
    GUARD(store_fail(call->view.txn->store,
                     scratch != NULL ? open_row(scratch, call->view, row, &plaintext) : OUT_OF_MEMORY));
    return call->visit(call->context, scratch, plaintext.leaf, plaintext.text);
}

Result record_each(View view, Str folder, RecordVisit visit, void *context)
{
    KeyRange range;
    GUARD(record_range(view, folder, &range));
    TIME_SCOPE(list_metric);
    return store_each(view.txn->store, range, visit_row, &(RowVisit){view, visit, context});
}

static RESULT keep_leaf(void *buf, UNUSED Arena *scratch, Str leaf, UNUSED Str text)
{
    buf_add(buf, leaf);
    return OK;
}

Result record_leaf(View view, Row row, Str *out)
{
    Buf leaf = buf_new(view.txn->arena);
    GUARD(visit_row(&(RowVisit){view, keep_leaf, &leaf}, row));
    *out = buf_str(&leaf);
    return arena_check(view.txn->arena);
}

Result area_copy(View from, View to, size_t limit)
{
    Txn *txn = from.txn;
    Barrier *source = NULL;
    Barrier *target = NULL;
    GUARD(txn_barrier(txn, from.ns, &source));
    GUARD(txn_barrier(txn, to.ns, &target));
    const RecordKey area = record_area_key(from.ns->id, from.area);
    Rows rows;
    GUARD(store_scan(txn->store, key_range_of_prefix(txn->arena, str_bytes(area.bytes, AREA_PREFIX_SIZE)), limit + 1,
                     &rows));
    ENSURE(rows.count <= limit, ERR_INVALID, "it has more than %zu records", limit);
    RecordKey key = record_area_key(to.ns->id, to.area);
    for (size_t i = 0; i < rows.count; i++) {
        const Row row = rows.items[i];
        ENSURE(row.key.len == RECORD_KEY_SIZE, ERR_INTERNAL, "a stored record is damaged");
        memcpy(key.bytes + AREA_PREFIX_SIZE, row.key.ptr + AREA_PREFIX_SIZE, RECORD_KEY_SIZE - AREA_PREFIX_SIZE);
        Str value;
        GUARD(barrier_decrypt(source, txn->store, txn->arena, from.ns->id.bytes, row, &value));
        GUARD(barrier_encrypt(target, txn->store, txn->arena, to.ns->id.bytes, key_str(&key), value, &value));
        GUARD(store_put(txn->store, key_str(&key), value));
    }
    return OK;
}
