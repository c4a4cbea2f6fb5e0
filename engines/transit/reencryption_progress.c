#include "engines/transit/reencryption_progress.h"

#include "api/routes/fields.h"
#include "engines/transit/version_usage.h"

#define DEFAULT_TTL (90 * SECOND)
#define MAX_TTL (24 * HOUR)

/* Leaves out reports of re-encryption to an older version, which no longer mean anything. */
static RESULT load(const Request *request, const Key *key, Json **out)
{
    const Json *stored = NULL;
    GUARD(VIEW_GET(request->storage, &FLAT_JSON_RECORD, key_progress_record(request->arena, key), &stored));
    *out = json_new_object(request->arena);
    JSON_EACH_MEMBER (report, stored) {
        if (json_get_int(report->value, "version") == key->latest)
            json_append(*out, report->key, report->value);
    }
    return OK;
}

static RESULT save(const Request *request, const Key *key, const Json *reports)
{
    return view_put(request->storage, &FLAT_JSON_RECORD, key_progress_record(request->arena, key), reports);
}

static const char *state_of(const Request *request, const Json *report)
{
    if (json_get_bool(report, "finished"))
        return "finished";
    return request->now < json_get_int(report, "expires") ? "running" : "stopped";
}

static RESULT take_count(const Request *request, const char *name, Json *report)
{
    const int64_t count = field_int(request, name, 0);
    ENSURE(count >= 0 && count <= USAGE_MAX_ROWS, ERR_INVALID, "%s must be a whole number from 0 to 2^50", name);
    json_set(report, name, field_has(request, name) ? json_new_int(request->arena, count) : NULL);
    return OK;
}

Result reencryption_progress_report(const Request *request, const Key *key, Str source)
{
    const int64_t version = field_int(request, "version", key->latest);
    const Duration ttl = field_duration(request, "ttl", DEFAULT_TTL);
    ENSURE(version >= 1 && version <= key->latest, ERR_INVALID, "version must be one that has encrypted");
    ENSURE(ttl > 0 && ttl <= MAX_TTL, ERR_INVALID, "ttl must be positive, and at most 24h");
    Json *report = json_new_object(request->arena);
    json_set_int(report, "version", version);
    json_set_str(report, "time", time_format(request->arena, request->now));
    json_set_int(report, "expires", request->now + ttl);
    json_set_bool(report, "finished", field_bool(request, "finished", false));
    GUARD(take_count(request, "rows_done", report));
    GUARD(take_count(request, "rows_total", report));
    GUARD(take_count(request, "seconds_left", report));

    Json *reports = NULL;
    GUARD(load(request, key, &reports));
    json_set_key(reports, source, report);
    ENSURE(json_count(reports) <= USAGE_MAX_SOURCES, ERR_INVALID, "a key holds the reports of at most %d sources",
           USAGE_MAX_SOURCES);
    return save(request, key, reports);
}

Result reencryption_progress_forget(const Request *request, const Key *key, Str source, bool only_if_over)
{
    Json *reports = NULL;
    GUARD(load(request, key, &reports));
    const Json *report = json_get_key(reports, source);
    if (report == NULL || (only_if_over && str_is(STR("running"), state_of(request, report))))
        return OK;
    json_remove(reports, source);
    return save(request, key, reports);
}

Result reencryption_progress_describe(const Request *request, const Key *key, Json *out)
{
    Json *reports = NULL;
    GUARD(load(request, key, &reports));
    JSON_EACH_MEMBER (report, reports) {
        Json *shown = json_copy_object(request->arena, report->value);
        json_remove(shown, STR("expires"));
        json_remove(shown, STR("finished"));
        json_set_str(shown, "state", str_of(state_of(request, report->value)));
        json_append(out, report->key, shown);
    }
    return OK;
}
