#include "api/records/record.h"

#include <endian.h>

#include "api/records/areas.h"
#include "api/records/txn_internal.h"
#include "base/metrics.h"
#include "base/reader.h"
#include "storage/keyspace.h"

#define LEAF_LENGTH_SIZE 2
/* A new record may never be read, so it is cached only while decoding it costs much less than fetching it. */
#define LARGEST_NEW_REFILL 1024
/* A larger one waits for its next reader, so that the writer need not hold it twice more. */
#define LARGEST_REFILL ((size_t)256 << 10)
/* About what is needed beside a record's row and plaintext, and what decoding adds to a large one. */
#define USUAL_RECORD_SIZE 2048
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

/* If a record was in the cache when it was written, its new value is cached after the commit, which saves the next
 * reader a read from storage. */
typedef struct {
    View view;
    const RecordType *type;
    Row row;
    Str text;
} Refill;

/* The write of a record whose type has `defers_encoding`. */
typedef struct {
    DeferredValue value;
    View view;
    const RecordType *type;
    Str leaf;
    const Json *document;
} DeferredRecord;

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

RecordKey record_key(View view, Str name)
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

static RESULT decode_document(const Txn *txn, Arena *arena, const RecordType *type, const Json *document,
                              const void **out)
{
    *out = document;
    Result result = type->decode != NULL ? type->decode(arena, document, out) : OK;
    if (!failed(result) && type->bind != NULL)
        result = type->bind(txn_host(txn), (void *)*out);
    GUARD(arena_check(arena));
    ENSURE(!failed(result), ERR_INTERNAL, "a stored record cannot be read: %s", error_message());
    ENSURE(*out != NULL, ERR_INTERNAL, "a stored record was read as nothing");
    return OK;
}

static RESULT decode(const Txn *txn, Arena *arena, Arena *scratch, const RecordType *type, Str text, const void **out)
{
    Arena *of_document = type->drops_document ? scratch : arena;
    text = str_copy(of_document, text);
    const Json *document = NULL;
    GUARD(arena_check(of_document));
    GUARD(record_parse(of_document, text, &document));
    return decode_document(txn, arena, type, document, out);
}

/* The caller releases `out`, even if this fails. `text` is empty for an absence. */
static RESULT make_entry(View view, Arena *scratch, const RecordType *type, Str key, Str text, CacheEntry **out)
{
    const size_t parsed = text.len + (text.len < USUAL_RECORD_SIZE ? text.len : USUAL_RECORD_SIZE);
    CacheEntry *entry = *out = cache_entry_new(key, type->drops_document ? text.len / 2 : parsed);
    ENSURE_ALLOCATED(entry);
    entry->type = type;
    entry->sealable = view.ns->barrier;
    entry->since = store_position(view.txn->store);
    return text.len > 0 ? decode(view.txn, entry->arena, scratch, type, text, &entry->value) : OK;
}

/* The caller releases `out`, even if this fails. */
static RESULT load(View view, const RecordType *type, Str name, Str key, CacheEntry **out)
{
    Txn *txn = view.txn;
    GUARD(txn_require_blocking(txn));
    const Duration start = clock_monotonic();
    SCOPED(arena_free) Arena *scratch = arena_new_beside(txn->arena, USUAL_RECORD_SIZE);
    ENSURE_ALLOCATED(scratch);
    Row row;
    GUARD(store_get_into(txn->store, scratch, key, &row));
    Plaintext plaintext = {0};
    if (row.present) {
        GUARD(open_row(scratch, view, row, &plaintext));
        ENSURE(crypto_equal(plaintext.leaf, leaf_of(name)) && plaintext.text.len > 0, ERR_INTERNAL,
               "a stored record is damaged");
    }
    metric_observe_since(get_metric, start);
    GUARD(make_entry(view, scratch, type, key, plaintext.text, out));
    (*out)->is_uncommitted = store_is_written(txn->store, key);
    if (!(*out)->is_uncommitted)
        cache_offer(txn->database->cache, *out);
    return OK;
}

static void release_entry(void *entry)
{
    cache_entry_release(entry);
}

/* Takes over the reference. Without a `holder` the transaction keeps it. */
static RESULT hold(Txn *txn, Arena *holder, CacheEntry *entry)
{
    return holder != NULL ? arena_defer(holder, release_entry, entry) : txn_hold(txn, entry);
}

/* An entry that the transaction has already read and still holds. It may be one that is too large for the cache. */
static const CacheEntry *find_held(const Txn *txn, const RecordType *type, Str key)
{
    const CacheEntry *entry = txn->counted.count > 0 ? strmap_get(&txn->counted, key) : NULL;
    return entry != NULL && !entry->is_uncommitted && entry->type->decode == type->decode ? entry : NULL;
}

static RESULT get(View view, const RecordType *type, Str name, Arena *holder, const void **out)
{
    Txn *txn = view.txn;
    if (namespace_is_sealed(view.ns))
        return txn_fail_if_sealed(txn, view.ns);
    GUARD(store_status(txn->store));
    const RecordKey bytes = record_key(view, name);
    const Str key = key_str(&bytes);
    const DeferredRecord *deferred = (const DeferredRecord *)store_deferred_value(txn->store, key);
    if (deferred != NULL)
        return decode_document(txn, holder != NULL ? holder : txn->arena, type, deferred->document, out);
    const bool is_written = store_is_written(txn->store, key);
    const CacheEntry *held = is_written ? NULL : find_held(txn, type, key);
    if (held != NULL) {
        *out = held->value;
        return OK;
    }

    store_will_read(txn->store, (KeyRange){.from = key});
    SCOPED(cache_entry_release) CacheEntry *entry = is_written ? NULL : cache_find(txn->database->cache, key);
    if (entry != NULL && entry->type->decode != type->decode)
        cache_entry_release(TAKE(entry));
    const bool is_cached = entry != NULL;
    if (!is_cached)
        GUARD(load(view, type, name, key, &entry));
    const CacheEntry *found = entry;
    GUARD(hold(txn, holder, TAKE(entry)));
    if (is_cached) {
        const Str lasting_key = holder != NULL ? str_copy(txn->arena, key) : found->key;
        ENSURE(lasting_key.len > 0, ERR_INTERNAL, "out of memory");
        GUARD(store_note_read(txn->store, lasting_key, found->since));
    }
    *out = found->value;
    return OK;
}

Result record_peek(View view, const RecordType *type, Str name, Arena *holder, const void **out)
{
    *out = NULL;
    return store_fail(view.txn->store, get(view, type, name, holder, out));
}

Result record_get(View view, const RecordType *type, Str name, const void **out)
{
    return record_peek(view, type, name, NULL, out);
}

static void refill_cache(void *context)
{
    const Refill *refill = context;
    Txn *txn = refill->view.txn;
    Row committed;
    SCOPED(cache_entry_release) CacheEntry *entry = NULL;
    /* The transaction may have written the record again since. */
    if (!failed(store_get(txn->store, refill->row.key, &committed)) && committed.value.ptr == refill->row.value.ptr &&
        !failed(make_entry(refill->view, txn->arena, refill->type, refill->row.key, refill->text, &entry)))
        cache_offer(txn->database->cache, entry);
}

static RESULT plan_refill(Refill planned)
{
    Txn *txn = planned.view.txn;
    if (planned.text.len > LARGEST_REFILL)
        return OK;
    SCOPED(cache_entry_release) CacheEntry *old = cache_find(txn->database->cache, planned.row.key);
    if (old == NULL || (old->value == NULL && planned.text.len > LARGEST_NEW_REFILL))
        return OK;
    Refill *refill = ARENA_NEW(txn->arena, Refill);
    ENSURE_ALLOCATED(refill);
    *refill = planned;
    refill->row.key = str_copy(txn->arena, planned.row.key);
    refill->text = str_copy(txn->arena, planned.text);
    GUARD(arena_check(txn->arena));
    return txn_after_commit(txn, refill_cache, refill);
}

static RESULT make_value(const DeferredValue *value, Str key, Str *out)
{
    const DeferredRecord *record = (const DeferredRecord *)value;
    const View view = record->view;
    Txn *txn = view.txn;
    Barrier *barrier = NULL;
    GUARD(txn_barrier(txn, view.ns, &barrier));
    TIME_SCOPE(put_metric);
    const size_t text_at = LEAF_LENGTH_SIZE + record->leaf.len;
    const size_t size = text_at + json_text_length(record->document);
    SCOPED(arena_free) Arena *scratch = arena_new_beside(txn->arena, size + 1);
    Buf plaintext = buf_new(scratch);
    ENSURE(scratch != NULL && buf_reserve(&plaintext, size), ERR_INTERNAL, "out of memory");
    buf_add_big_endian(&plaintext, record->leaf.len, LEAF_LENGTH_SIZE);
    buf_add(&plaintext, record->leaf);
    json_write(&plaintext, record->document);
    GUARD(arena_check(scratch));
    GUARD(arena_check(txn->arena));
    GUARD(barrier_encrypt(barrier, txn->store, txn->arena, view.ns->id.bytes, key, buf_str(&plaintext), out));
    return plan_refill((Refill){view, record->type, {key, *out}, str_from(buf_str(&plaintext), text_at)});
}

static RESULT put(View view, const RecordType *type, Str name, const Json *document)
{
    Txn *txn = view.txn;
    GUARD(txn_require_blocking(txn));
    const RecordKey key = record_key(view, name);
    const DeferredRecord record = {{make_value}, view, type, leaf_of(name), document};
    if (!type->defers_encoding) {
        Str value;
        GUARD(make_value(&record.value, key_str(&key), &value));
        return store_put(txn->store, key_str(&key), value);
    }
    GUARD(txn_fail_if_sealed(txn, view.ns));
    DeferredRecord *deferred = ARENA_NEW(txn->arena, DeferredRecord);
    ENSURE_ALLOCATED(deferred);
    *deferred = record;
    deferred->leaf = str_copy(txn->arena, record.leaf);
    return store_put_deferred(txn->store, key_str(&key), &deferred->value);
}

Result record_put(View view, const RecordType *type, Str name, const Json *document)
{
    ENSURE(name.len <= RECORD_MAX_NAME, ERR_INVALID, "a name is longer than %d bytes", RECORD_MAX_NAME);
    return store_fail(view.txn->store, put(view, type, name, document));
}

static RESULT has_row(Txn *txn, Str key, bool *out)
{
    SCOPED(arena_free) Arena *scratch = arena_new_beside(txn->arena, USUAL_RECORD_SIZE);
    ENSURE_ALLOCATED(scratch);
    Row row = {.present = true};
    if (store_deferred_value(txn->store, key) == NULL)
        GUARD(store_get_into(txn->store, scratch, key, &row));
    *out = row.present;
    return OK;
}

Result record_delete(View view, Str name, bool *existed)
{
    GUARD(txn_require_blocking(view.txn));
    GUARD(txn_fail_if_sealed(view.txn, view.ns));
    TIME_SCOPE(delete_metric);
    const RecordKey key = record_key(view, name);
    if (existed == NULL)
        return store_delete(view.txn->store, key_str(&key));
    GUARD(store_fail(view.txn->store, has_row(view.txn, key_str(&key), existed)));
    return *existed ? store_delete(view.txn->store, key_str(&key)) : OK;
}

Result record_range(View view, Str folder, KeyRange *out)
{
    GUARD(txn_require_blocking(view.txn));
    GUARD(txn_fail_if_sealed(view.txn, view.ns));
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

Result record_folder_has_rows(View view, Str folder, bool *out)
{
    KeyRange range;
    GUARD(record_range(view, folder, &range));
    TIME_SCOPE(list_metric);
    SCOPED(arena_free) Arena *scratch = arena_new_beside(view.txn->arena, USUAL_RECORD_SIZE);
    if (scratch == NULL)
        return txn_fail(view.txn, OUT_OF_MEMORY);
    Rows rows;
    GUARD(store_scan_into(view.txn->store, scratch, range, 1, &rows));
    *out = rows.count > 0;
    return OK;
}

typedef struct {
    View view;
    RecordVisit visit;
    void *context;
} RowVisit;

/* In an arena of its own, since otherwise listing a folder would hold all of its secrets in the clear at once. */
static RESULT visit_row(void *context, Row row)
{
    const RowVisit *call = context;
    SCOPED(arena_free) Arena *scratch = arena_new_beside(call->view.txn->arena, row.value.len);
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

Result record_leaf_at(View view, Arena *arena, Str key, Str *out)
{
    const DeferredRecord *deferred = (const DeferredRecord *)store_deferred_value(view.txn->store, key);
    if (deferred != NULL) {
        *out = deferred->leaf;
        return OK;
    }
    SCOPED(arena_free) Arena *scratch = arena_new_beside(arena, USUAL_RECORD_SIZE);
    ENSURE_ALLOCATED(scratch);
    Row row;
    Plaintext plaintext = {0};
    GUARD(store_get_into(view.txn->store, scratch, key, &row));
    if (row.present)
        GUARD(open_row(scratch, view, row, &plaintext));
    *out = str_copy(arena, plaintext.leaf);
    return arena_check(arena);
}

typedef struct {
    View from;
    View to;
    size_t limit;
    size_t count;
} AreaCopy;

static RESULT copy_row(void *context, Row row)
{
    AreaCopy *copy = context;
    Txn *txn = copy->from.txn;
    ENSURE(++copy->count <= copy->limit, ERR_INVALID, "it has more than %zu records", copy->limit);
    ENSURE(row.key.len == RECORD_KEY_SIZE, ERR_INTERNAL, "a stored record is damaged");
    Barrier *source = NULL;
    Barrier *target = NULL;
    GUARD(txn_barrier(txn, copy->from.ns, &source));
    GUARD(txn_barrier(txn, copy->to.ns, &target));
    RecordKey key = record_area_key(copy->to.ns->id, copy->to.area);
    memcpy(key.bytes + AREA_PREFIX_SIZE, row.key.ptr + AREA_PREFIX_SIZE, RECORD_KEY_SIZE - AREA_PREFIX_SIZE);
    SCOPED(arena_free) Arena *scratch = arena_new_beside(txn->arena, row.value.len);
    ENSURE_ALLOCATED(scratch);
    Str value;
    GUARD(barrier_decrypt(source, txn->store, scratch, copy->from.ns->id.bytes, row, &value));
    GUARD(barrier_encrypt(target, txn->store, txn->arena, copy->to.ns->id.bytes, key_str(&key), value, &value));
    return store_put(txn->store, key_str(&key), value);
}

Result area_copy(View from, View to, size_t limit)
{
    Txn *txn = from.txn;
    GUARD(txn_fail_if_sealed(txn, from.ns));
    GUARD(txn_fail_if_sealed(txn, to.ns));
    arena_waive_budget(txn->arena);
    const RecordKey area = record_area_key(from.ns->id, from.area);
    return store_each(txn->store, key_range_of_prefix(txn->arena, str_bytes(area.bytes, AREA_PREFIX_SIZE)), copy_row,
                      &(AreaCopy){from, to, limit});
}
