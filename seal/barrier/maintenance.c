/*
 * The stored state of a keyring's maintenance. It is encrypted like a record, so that term counts cannot be forged.
 * Each change encrypts it under the newest term, so it is never under a term that it shows to be unused.
 */
#include "seal/barrier/maintenance.h"

#include "base/encoding.h"
#include "base/json/json.h"
#include "base/json/numbers.h"
#include "storage/keyspace.h"

static const uint8_t SCOPE[BARRIER_SCOPE_SIZE];

static Str row_key(Arena *arena, Str namespace_id)
{
    return str_concat(arena, STR(KEYSPACE_KEYRING_MAINTENANCE), namespace_id);
}

TermFacts maintenance_newest(const Maintenance *maintenance)
{
    return maintenance->terms.items[maintenance->terms.count - 1];
}

static RESULT term_counts_from_json(const Maintenance *maintenance, const Json *stored, TermCounts *out)
{
    *out = (TermCounts){(uint32_t)json_get_int(stored, "term"),
                        ARENA_ARRAY(maintenance->arena, int64_t, maintenance->terms.count)};
    ENSURE_ALLOCATED(out->counts);
    const Json *counts = json_get(stored, "counts");
    for (size_t i = 0; i < maintenance->terms.count; i++)
        out->counts[i] = json_as_int_within(json_at(counts, i), 0, JSON_MAX_COUNT);
    return OK;
}

static Json *term_counts_to_json(const Maintenance *maintenance, TermCounts term_counts)
{
    Json *counts = json_new_array(maintenance->arena);
    for (size_t i = 0; i < maintenance->terms.count; i++)
        json_push(counts, json_new_int(maintenance->arena, term_counts.counts[i]));
    Json *stored = json_new_object(maintenance->arena);
    json_set_int(stored, "term", term_counts.term);
    json_set(stored, "counts", counts);
    return stored;
}

static RESULT reencryption_from_json(const Maintenance *maintenance, const Json *stored, Reencryption *out)
{
    *out = (Reencryption){
        .rewrites = json_get_bool(stored, "rewrites"),
        .started = json_get_time(stored, "started"),
        .stepped = json_get_time(stored, "stepped"),
        .rewritten = json_get_count(stored, "rewritten"),
        .row_size = json_get_count(stored, "row_size"),
        .recent_millirecords = json_as_int_within(json_get(stored, "recent_millirecords"), 0, INT64_MAX / SECOND),
        .recent_time = json_get_count(stored, "recent_time"),
    };
    ENSURE(hex_decode(maintenance->arena, json_get_str(stored, "cursor"), &out->cursor), ERR_INTERNAL,
           "the cursor of re-encryption is damaged");
    return term_counts_from_json(maintenance, stored, &out->found);
}

static Json *reencryption_to_json(const Maintenance *maintenance, const Reencryption *scan)
{
    Json *stored = term_counts_to_json(maintenance, scan->found);
    json_set_bool(stored, "rewrites", scan->rewrites);
    json_set_str(stored, "cursor", hex_encode(maintenance->arena, scan->cursor));
    json_set_int(stored, "started", scan->started);
    json_set_int(stored, "stepped", scan->stepped);
    json_set_int(stored, "rewritten", scan->rewritten);
    json_set_int(stored, "row_size", scan->row_size);
    json_set_int(stored, "recent_millirecords", scan->recent_millirecords);
    json_set_int(stored, "recent_time", scan->recent_time);
    return stored;
}

/* Sets `out` to NULL before the first save. */
static RESULT load_document(const Maintenance *maintenance, const Json **out)
{
    *out = NULL;
    Row row;
    GUARD(store_get(maintenance->txn, row_key(maintenance->arena, barrier_namespace(maintenance->barrier)), &row));
    if (!row.present)
        return OK;
    Str text;
    GUARD(barrier_decrypt(maintenance->barrier, maintenance->txn, maintenance->arena, SCOPE, row, &text));
    return json_parse(maintenance->arena, text, NULL, out);
}

Result maintenance_load(Barrier *barrier, StoreTxn *txn, Arena *arena, Maintenance *out)
{
    *out = (Maintenance){
        .barrier = barrier,
        .txn = txn,
        .arena = arena,
        .rule = {.is_enabled = true, .max_operations = ROTATION_MAX_OPERATIONS},
        .throttle = {.records_per_second = DEFAULT_RECORDS_PER_SECOND},
    };
    const Json *stored = NULL;
    GUARD(load_document(out, &stored));
    GUARD(barrier_terms(barrier, txn, arena, &out->terms));
    if (stored != NULL) {
        out->rule = (RotationRule){json_get_bool(stored, "enabled"), json_get_count(stored, "max_operations"),
                                   json_get_time(stored, "interval")};
        out->throttle = (Throttle){json_get_bool(stored, "paused"), json_get_count(stored, "records_per_second")};
    }
    const uint32_t newest = maintenance_newest(out).number;
    if (json_get_int(stored, "term") == newest) {
        out->stored_encryptions = (uint64_t)json_get_count(stored, "encryptions");
        out->reencryptions = (uint64_t)json_get_count(stored, "reencryptions");
    }
    out->encryptions = barrier_encryptions(barrier, newest, out->stored_encryptions);
    out->counted = json_get_time(stored, "counted");
    out->rewritten_for = (uint32_t)json_get_int(stored, "rewritten_for");
    GUARD(term_counts_from_json(out, json_get(stored, "census"), &out->term_counts));
    return reencryption_from_json(out, json_get(stored, "pass"), &out->scan);
}

Result maintenance_save(const Maintenance *maintenance)
{
    const uint32_t newest = maintenance_newest(maintenance).number;
    const uint64_t encryptions = barrier_encryptions(maintenance->barrier, newest, 0) + 1; /* with this row's own */
    Json *stored = json_new_object(maintenance->arena);
    json_set_bool(stored, "enabled", maintenance->rule.is_enabled);
    json_set_int(stored, "max_operations", maintenance->rule.max_operations);
    json_set_int(stored, "interval", maintenance->rule.interval);
    json_set_bool(stored, "paused", maintenance->throttle.is_paused);
    json_set_int(stored, "records_per_second", maintenance->throttle.records_per_second);
    json_set_int(stored, "term", newest);
    json_set_int(stored, "encryptions", (int64_t)encryptions);
    json_set_int(stored, "reencryptions", (int64_t)maintenance->reencryptions);
    json_set(stored, "census", term_counts_to_json(maintenance, maintenance->term_counts));
    json_set_int(stored, "counted", maintenance->counted);
    json_set_int(stored, "rewritten_for", maintenance->rewritten_for);
    if (maintenance->scan.found.term != 0)
        json_set(stored, "pass", reencryption_to_json(maintenance, &maintenance->scan));
    const Str text = json_to_text(maintenance->arena, stored);
    const Str key = row_key(maintenance->arena, barrier_namespace(maintenance->barrier));
    GUARD(arena_check(maintenance->arena));

    Str value;
    GUARD(barrier_encrypt(maintenance->barrier, maintenance->txn, maintenance->arena, SCOPE, key, text, &value));
    barrier_encryptions_stored(maintenance->barrier, newest, encryptions);
    return store_put(maintenance->txn, key, value);
}

Result maintenance_forget(StoreTxn *txn, Arena *arena, Str namespace_id)
{
    return store_delete(txn, row_key(arena, namespace_id));
}

int64_t term_counts_total(const Maintenance *maintenance, TermCounts term_counts)
{
    return term_counts_outdated(maintenance, term_counts) + term_counts.counts[maintenance->terms.count - 1];
}

int64_t term_counts_outdated(const Maintenance *maintenance, TermCounts term_counts)
{
    int64_t sum = 0;
    for (size_t i = 0; i + 1 < maintenance->terms.count; i++)
        sum += term_counts.counts[i];
    return sum;
}

bool maintenance_is_counted(const Maintenance *maintenance)
{
    return maintenance->terms.count == 1 || maintenance->term_counts.term == maintenance_newest(maintenance).number;
}

bool maintenance_needs_rewrite(const Maintenance *maintenance)
{
    return maintenance_is_counted(maintenance) && maintenance->rewritten_for < maintenance_newest(maintenance).number &&
           term_counts_outdated(maintenance, maintenance->term_counts) > 0;
}

bool maintenance_is_unused(const Maintenance *maintenance, size_t index)
{
    return maintenance->terms.items[index].number < maintenance->term_counts.term &&
           maintenance->term_counts.counts[index] == 0;
}

Result maintenance_remove_term(const Maintenance *maintenance, int64_t number)
{
    size_t index = 0;
    while (index < maintenance->terms.count && maintenance->terms.items[index].number != number)
        index++;
    ENSURE(index < maintenance->terms.count, ERR_NOT_FOUND, "the keyring has no such term");
    const TermFacts term = maintenance->terms.items[index];
    if (term.removed != 0)
        return OK;
    ENSURE(index + 1 < maintenance->terms.count, ERR_INVALID, "term %u is in use: it encrypts what is written now",
           term.number);
    ENSURE(term.number < maintenance->term_counts.term, ERR_INVALID,
           "term %u may be in use: its records have not been counted since it was rotated out", term.number);
    ENSURE(maintenance_is_unused(maintenance, index), ERR_INVALID,
           "term %u is in use: %lld records are encrypted under it", term.number,
           (long long)maintenance->term_counts.counts[index]);
    return barrier_drop_term(maintenance->barrier, maintenance->txn, maintenance->arena, term.number);
}
