/*
 * The route `keys/:name/usage`. A key's surveys are one record, which has for each source the time and the number of
 * rows under each version.
 */
#include "engines/transit/version_usage.h"

#include "base/json/numbers.h"
#include "base/json/time.h"
#include "engines/transit/keys/use_counts.h"
#include "engines/transit/reencryption_progress.h"
#include "engines/transit/routes.h"

#define MAX_SOURCE_LENGTH 512

static RESULT read_surveys(const Request *request, const Key *key, const Json **out)
{
    return VIEW_GET(request->storage, &FLAT_JSON_RECORD, key_surveys_record(request->arena, key), out);
}

/* Sets `out` to the rows of all surveys, for each version from `first` up to `end`. */
static RESULT sum_rows(const Request *request, const Key *key, const Json *surveys, int64_t first, int64_t end,
                       int64_t **out)
{
    const KeyVersion *last = NULL; /* only a version that exists may decide how much is allocated */
    GUARD(key_version(request->storage, key, end - 1, &last));
    int64_t *sums = *out = ARENA_ARRAY(request->arena, int64_t, (size_t)(end - first));
    ENSURE_ALLOCATED(sums);
    JSON_EACH_MEMBER (survey, surveys) {
        const Json *rows = json_get(survey->value, "rows");
        JSON_EACH_MEMBER (count, rows) {
            int64_t number = 0;
            if (str_to_int(count->key, &number) && number >= first && number < end)
                sums[number - first] += json_as_int_within(count->value, 0, JSON_MAX_COUNT - sums[number - first]);
        }
    }
    return OK;
}

Result usage_require_unused(const Request *request, const Key *key, int64_t first, int64_t end)
{
    if (first >= end || field_bool(request, "force", false))
        return OK;
    const Json *surveys = NULL;
    int64_t *rows = NULL;
    GUARD(read_surveys(request, key, &surveys));
    GUARD(sum_rows(request, key, surveys, first, end, &rows));
    for (int64_t number = first; number < end; number++)
        ENSURE(
            rows[number - first] == 0, ERR_INVALID,
            "version %lld is in use: surveys found %lld rows under it; re-encrypt them and survey again, or set force",
            (long long)number, (long long)rows[number - first]);
    return OK;
}

static const char *state_of(const Key *key, int64_t number)
{
    if (number >= key->latest)
        return number == key->latest ? "current" : "staged";
    return number >= key->min_decryption ? "previous" : "retired";
}

static RESULT describe_version(const Request *request, const Key *key, int64_t number, Json *out)
{
    Arena *arena = request->arena;
    KeyUse use = {request, key};
    Str fingerprint;
    GUARD(key_version(request->storage, key, number, &use.version));
    GUARD(key_fingerprint(arena, use.version, &fingerprint));
    const Time promoted = use.version->promoted;
    json_set_str(out, "state", str_of(state_of(key, number)));
    json_set_str(out, "fingerprint", fingerprint);
    json_set_str(out, "creation_time", time_format(arena, use.version->created));
    json_set_time_or_null(arena, out, "promotion_time", promoted);
    return use_counts_describe(&use, out);
}

static RESULT read_usage(Request *request, Response *response)
{
    Arena *arena = request->arena;
    const Key *key = NULL;
    GUARD(txn_require_blocking(request->txn));
    GUARD(key_find(request->storage, field_str(request, "name"), &key));
    if (key == NULL)
        return OK;
    const Json *surveys = NULL;
    int64_t *rows = NULL;
    GUARD(read_surveys(request, key, &surveys));
    GUARD(sum_rows(request, key, surveys, key_oldest(key), key_newest(key) + 1, &rows));

    Json *data = response_data(request, response);
    json_set_str(data, "name", key->name);
    json_set_int(data, "latest_version", key->latest);
    json_set(data, "surveys", surveys != NULL ? surveys : json_new_object(arena));
    GUARD(reencryption_progress_describe(request, key, json_set_object(data, "reencryption")));
    Json *versions = json_set_object(data, "versions");
    for (int64_t number = key_oldest(key); number <= key_newest(key); number++) {
        Json *version = json_new_object(arena);
        GUARD(describe_version(request, key, number, version));
        json_set(version, "rows", json_count(surveys) > 0 ? json_new_int(arena, rows[number - key_oldest(key)]) : NULL);
        json_append(versions, key_version_name(arena, number), version);
    }
    return OK;
}

static RESULT take_survey(const Request *request, const Key *key, Json *survey)
{
    const Json *sent = field_get(request, "rows");
    ENSURE(sent != NULL, ERR_INVALID, "missing rows");
    json_set_str(survey, "time", time_format(request->arena, request->now));
    Json *rows = json_set_object(survey, "rows");
    JSON_EACH_MEMBER (member, sent) {
        int64_t number = 0;
        int64_t count = 0;
        ENSURE(str_to_int(member->key, &number) && number >= 1 && number <= key_newest(key), ERR_INVALID,
               "rows names a version that the key has never had");
        ENSURE(str_to_int(json_as_str(member->value), &count) && count >= 0 && count <= USAGE_MAX_ROWS, ERR_INVALID,
               "each count in rows must be a whole number from 0 to 2^50");
        json_append(rows, key_version_name(request->arena, number), json_new_int(request->arena, count));
    }
    GUARD(json_drop_repeated_keys(rows));
    ENSURE(json_count(rows) == json_count(sent), ERR_INVALID, "rows names a version twice");
    return OK;
}

static RESULT write_survey(const Request *request, const Key *key, Str source)
{
    const Json *stored = NULL;
    GUARD(read_surveys(request, key, &stored));
    Json *surveys = json_copy_object(request->arena, stored);
    const bool withdraws = field_bool(request, "withdraw", false);
    if (withdraws) {
        ENSURE(!field_has(request, "rows"), ERR_INVALID, "give rows or withdraw, not both");
        json_remove(surveys, source);
    } else {
        Json *survey = json_new_object(request->arena);
        GUARD(take_survey(request, key, survey));
        json_set_key(surveys, source, survey);
    }
    ENSURE(json_count(surveys) <= USAGE_MAX_SOURCES, ERR_INVALID, "a key holds the surveys of at most %d sources",
           USAGE_MAX_SOURCES);
    GUARD(reencryption_progress_forget(request, key, source, !withdraws));
    return view_put(request->storage, &FLAT_JSON_RECORD, key_surveys_record(request->arena, key), surveys);
}

static RESULT write_usage(Request *request, Response *response)
{
    Key key;
    const Str source = field_str(request, "source");
    ENSURE(source.len > 0 && source.len <= MAX_SOURCE_LENGTH, ERR_INVALID, "source must have 1 to %d bytes",
           MAX_SOURCE_LENGTH);
    GUARD(transit_named_key(request, "key not found", &key));
    if (field_has(request, "rows_done")) {
        ENSURE(!field_has(request, "rows") && !field_has(request, "withdraw"), ERR_INVALID,
               "rows_done goes with neither rows nor withdraw");
        return reencryption_progress_report(request, &key, source);
    }
    GUARD(write_survey(request, &key, source));
    return read_usage(request, response);
}

static const Field USAGE_FIELDS[] = {
    {"source", FIELD_STRING, "What was surveyed, such as a table and column. Replaces its earlier survey."},
    {"rows", FIELD_STRING_MAP, "How many rows were found, by version."},
    {"withdraw", FIELD_BOOL, "Forgets the source's survey and report."},
    {"rows_done", FIELD_INT, "In place of a survey, reports on re-encrypting the source: the rows read so far."},
    {"rows_total", FIELD_INT, "The rows that it has to read, or an estimate."},
    {"seconds_left", FIELD_INT, "How much longer it expects to take."},
    {"version", FIELD_INT, "The version that it re-encrypts to. The default is the latest."},
    {"finished", FIELD_BOOL, "It has read all rows."},
    {"ttl", FIELD_DURATION, "Without another report in this time it counts as stopped. The default is 90 seconds."},
    {0},
};

const Route TRANSIT_USAGE_ROUTES[] = {
    {"keys/{name}/usage", "Shows how each version of a key is used, and takes surveys of the data under it.",
     ROUTE_STRICT_FIELDS, USAGE_FIELDS, KEY_NAME_FIELDS, .read = read_usage, .write = write_usage},
    {0},
};
