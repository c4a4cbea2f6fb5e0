/* The stored state of a keyring's upkeep. It is encrypted like a record, so that a census cannot be forged, and under
 * the newest term at each change, so that it is never under a term that it shows to be unused. */
#include "seal/barrier/maintenance.h"

#include "base/encoding.h"
#include "base/json/json.h"
#include "base/json/numbers.h"
#include "storage/keyspace.h"

static const uint8_t SCOPE[BARRIER_SCOPE_SIZE];

static Str row_key(Arena *arena, Str tenant)
{
    return str_concat(arena, STR(KEYSPACE_UPKEEP), tenant);
}

TermFacts upkeep_newest(const Upkeep *upkeep)
{
    return upkeep->terms.items[upkeep->terms.count - 1];
}

static RESULT census_from_json(const Upkeep *upkeep, const Json *stored, Census *out)
{
    *out = (Census){(uint32_t)json_get_int(stored, "term"), ARENA_ARRAY(upkeep->arena, int64_t, upkeep->terms.count)};
    ENSURE_ALLOCATED(out->counts);
    const Json *counts = json_get(stored, "counts");
    for (size_t i = 0; i < upkeep->terms.count; i++)
        out->counts[i] = json_as_int_within(json_at(counts, i), 0, JSON_MAX_COUNT);
    return OK;
}

static Json *census_to_json(const Upkeep *upkeep, Census census)
{
    Json *counts = json_new_array(upkeep->arena);
    for (size_t i = 0; i < upkeep->terms.count; i++)
        json_push(counts, json_new_int(upkeep->arena, census.counts[i]));
    Json *stored = json_new_object(upkeep->arena);
    json_set_int(stored, "term", census.term);
    json_set(stored, "counts", counts);
    return stored;
}

static RESULT pass_from_json(const Upkeep *upkeep, const Json *stored, Pass *out)
{
    *out = (Pass){
        .rewrites = json_get_bool(stored, "rewrites"),
        .started = json_get_time(stored, "started"),
        .stepped = json_get_time(stored, "stepped"),
        .rewritten = json_get_count(stored, "rewritten"),
        .row_size = json_get_count(stored, "row_size"),
        .recent_millirecords = json_as_int_within(json_get(stored, "recent_millirecords"), 0, INT64_MAX / SECOND),
        .recent_time = json_get_count(stored, "recent_time"),
    };
    ENSURE(hex_decode(upkeep->arena, json_get_str(stored, "cursor"), &out->cursor), ERR_INTERNAL,
           "the cursor of re-encryption is damaged");
    return census_from_json(upkeep, stored, &out->tally);
}

static Json *pass_to_json(const Upkeep *upkeep, const Pass *pass)
{
    Json *stored = census_to_json(upkeep, pass->tally);
    json_set_bool(stored, "rewrites", pass->rewrites);
    json_set_str(stored, "cursor", hex_encode(upkeep->arena, pass->cursor));
    json_set_int(stored, "started", pass->started);
    json_set_int(stored, "stepped", pass->stepped);
    json_set_int(stored, "rewritten", pass->rewritten);
    json_set_int(stored, "row_size", pass->row_size);
    json_set_int(stored, "recent_millirecords", pass->recent_millirecords);
    json_set_int(stored, "recent_time", pass->recent_time);
    return stored;
}

/* Sets `out` to NULL before the first save. */
static RESULT load_document(const Upkeep *upkeep, const Json **out)
{
    *out = NULL;
    Row row;
    GUARD(store_get(upkeep->txn, row_key(upkeep->arena, barrier_tenant(upkeep->barrier)), &row));
    if (!row.present)
        return OK;
    Str text;
    GUARD(barrier_decrypt(upkeep->barrier, upkeep->txn, upkeep->arena, SCOPE, row, &text));
    return json_parse(upkeep->arena, text, NULL, out);
}

Result upkeep_load(Barrier *barrier, StoreTxn *txn, Arena *arena, Upkeep *out)
{
    *out = (Upkeep){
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
    const uint32_t newest = upkeep_newest(out).number;
    if (json_get_int(stored, "term") == newest) {
        out->stored_encryptions = (uint64_t)json_get_count(stored, "encryptions");
        out->reencryptions = (uint64_t)json_get_count(stored, "reencryptions");
    }
    out->encryptions = barrier_encryptions(barrier, newest, out->stored_encryptions);
    out->counted = json_get_time(stored, "counted");
    out->rewritten_for = (uint32_t)json_get_int(stored, "rewritten_for");
    GUARD(census_from_json(out, json_get(stored, "census"), &out->census));
    return pass_from_json(out, json_get(stored, "pass"), &out->pass);
}

Result upkeep_save(const Upkeep *upkeep)
{
    const uint32_t newest = upkeep_newest(upkeep).number;
    const uint64_t encryptions = barrier_encryptions(upkeep->barrier, newest, 0) + 1; /* with this row's own */
    Json *stored = json_new_object(upkeep->arena);
    json_set_bool(stored, "enabled", upkeep->rule.is_enabled);
    json_set_int(stored, "max_operations", upkeep->rule.max_operations);
    json_set_int(stored, "interval", upkeep->rule.interval);
    json_set_bool(stored, "paused", upkeep->throttle.is_paused);
    json_set_int(stored, "records_per_second", upkeep->throttle.records_per_second);
    json_set_int(stored, "term", newest);
    json_set_int(stored, "encryptions", (int64_t)encryptions);
    json_set_int(stored, "reencryptions", (int64_t)upkeep->reencryptions);
    json_set(stored, "census", census_to_json(upkeep, upkeep->census));
    json_set_int(stored, "counted", upkeep->counted);
    json_set_int(stored, "rewritten_for", upkeep->rewritten_for);
    if (upkeep->pass.tally.term != 0)
        json_set(stored, "pass", pass_to_json(upkeep, &upkeep->pass));
    const Str text = json_to_text(upkeep->arena, stored);
    const Str key = row_key(upkeep->arena, barrier_tenant(upkeep->barrier));
    GUARD(arena_check(upkeep->arena));

    Str value;
    GUARD(barrier_encrypt(upkeep->barrier, upkeep->txn, upkeep->arena, SCOPE, key, text, &value));
    barrier_encryptions_stored(upkeep->barrier, newest, encryptions);
    return store_put(upkeep->txn, key, value);
}

Result upkeep_forget(StoreTxn *txn, Arena *arena, Str tenant)
{
    return store_delete(txn, row_key(arena, tenant));
}

int64_t census_total(const Upkeep *upkeep, Census census)
{
    return census_outdated(upkeep, census) + census.counts[upkeep->terms.count - 1];
}

int64_t census_outdated(const Upkeep *upkeep, Census census)
{
    int64_t sum = 0;
    for (size_t i = 0; i + 1 < upkeep->terms.count; i++)
        sum += census.counts[i];
    return sum;
}

bool upkeep_is_counted(const Upkeep *upkeep)
{
    return upkeep->terms.count == 1 || upkeep->census.term == upkeep_newest(upkeep).number;
}

bool upkeep_needs_rewrite(const Upkeep *upkeep)
{
    return upkeep_is_counted(upkeep) && upkeep->rewritten_for < upkeep_newest(upkeep).number &&
           census_outdated(upkeep, upkeep->census) > 0;
}

bool upkeep_is_unused(const Upkeep *upkeep, size_t index)
{
    return upkeep->terms.items[index].number < upkeep->census.term && upkeep->census.counts[index] == 0;
}

Result upkeep_remove_term(const Upkeep *upkeep, int64_t number)
{
    size_t index = 0;
    while (index < upkeep->terms.count && upkeep->terms.items[index].number != number)
        index++;
    ENSURE(index < upkeep->terms.count, ERR_NOT_FOUND, "the keyring has no such term");
    const TermFacts term = upkeep->terms.items[index];
    if (term.removed != 0)
        return OK;
    ENSURE(index + 1 < upkeep->terms.count, ERR_INVALID, "term %u is in use: it encrypts what is written now",
           term.number);
    ENSURE(term.number < upkeep->census.term, ERR_INVALID,
           "term %u may be in use: its records have not been counted since it was rotated out", term.number);
    ENSURE(upkeep_is_unused(upkeep, index), ERR_INVALID, "term %u is in use: %lld records are encrypted under it",
           term.number, (long long)upkeep->census.counts[index]);
    return barrier_drop_term(upkeep->barrier, upkeep->txn, upkeep->arena, term.number);
}
