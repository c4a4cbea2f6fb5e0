#include "engines/transit/reencryption_progress.h"

#include "api/routes/fields.h"
#include "engines/transit/version_usage.h"

#define DEFAULT_TTL (90 * SECOND)
#define MAX_TTL (24 * HOUR)

/* A pass towards an older version says nothing any more, and is left out. */
static RESULT load(const Request *request, const Key *key, Json **out)
{
    const Json *stored = NULL;
    GUARD(VIEW_GET(request->storage, &FLAT_JSON_RECORD, key_passes_record(request->arena, key), &stored));
    *out = json_new_object(request->arena);
    JSON_EACH_MEMBER (pass, stored) {
        if (json_get_int(pass->value, "version") == key->latest)
            json_append(*out, pass->key, pass->value);
    }
    return OK;
}

static RESULT save(const Request *request, const Key *key, const Json *passes)
{
    return view_put(request->storage, &FLAT_JSON_RECORD, key_passes_record(request->arena, key), passes);
}

static const char *state_of(const Request *request, const Json *pass)
{
    if (json_get_bool(pass, "finished"))
        return "finished";
    return request->now < json_get_int(pass, "expires") ? "running" : "stopped";
}

static RESULT take_count(const Request *request, const char *name, Json *pass)
{
    const int64_t count = field_int(request, name, 0);
    ENSURE(count >= 0 && count <= USAGE_MAX_ROWS, ERR_INVALID, "%s must be a whole number from 0 to 2^50", name);
    json_set(pass, name, field_has(request, name) ? json_new_int(request->arena, count) : NULL);
    return OK;
}

Result reencryption_progress_report(const Request *request, const Key *key, Str source)
{
    const int64_t version = field_int(request, "version", key->latest);
    const Duration ttl = field_duration(request, "ttl", DEFAULT_TTL);
    ENSURE(version >= 1 && version <= key->latest, ERR_INVALID, "version must be one that has encrypted");
    ENSURE(ttl > 0 && ttl <= MAX_TTL, ERR_INVALID, "ttl must be positive, and at most 24h");
    Json *pass = json_new_object(request->arena);
    json_set_int(pass, "version", version);
    json_set_str(pass, "time", time_format(request->arena, request->now));
    json_set_int(pass, "expires", request->now + ttl);
    json_set_bool(pass, "finished", field_bool(request, "finished", false));
    GUARD(take_count(request, "rows_done", pass));
    GUARD(take_count(request, "rows_total", pass));
    GUARD(take_count(request, "seconds_left", pass));

    Json *passes = NULL;
    GUARD(load(request, key, &passes));
    json_set_key(passes, source, pass);
    ENSURE(json_count(passes) <= USAGE_MAX_SOURCES, ERR_INVALID, "a key holds the reports of at most %d sources",
           USAGE_MAX_SOURCES);
    return save(request, key, passes);
}

Result reencryption_progress_forget(const Request *request, const Key *key, Str source, bool only_if_over)
{
    Json *passes = NULL;
    GUARD(load(request, key, &passes));
    const Json *pass = json_get_key(passes, source);
    if (pass == NULL || (only_if_over && str_is(STR("running"), state_of(request, pass))))
        return OK;
    json_remove(passes, source);
    return save(request, key, passes);
}

Result reencryption_progress_describe(const Request *request, const Key *key, Json *out)
{
    Json *passes = NULL;
    GUARD(load(request, key, &passes));
    JSON_EACH_MEMBER (pass, passes) {
        Json *shown = json_copy_object(request->arena, pass->value);
        json_remove(shown, STR("expires"));
        json_remove(shown, STR("finished"));
        json_set_str(shown, "state", str_of(state_of(request, pass->value)));
        json_append(out, pass->key, shown);
    }
    return OK;
}
