#include "engines/kv/read_limits.h"

static int64_t stricter(int64_t a, int64_t b)
{
    return a != 0 && (b == 0 || a < b) ? a : b;
}

KvLimits kv_limits_combine(KvLimits a, KvLimits b)
{
    return (KvLimits){stricter(a.expires_at, b.expires_at), stricter(a.max_reads, b.max_reads)};
}

bool kv_limits_have_expired(KvLimits limits, Time now)
{
    return limits.expires_at != 0 && limits.expires_at <= now;
}

static RESULT parse_expiry(const Json *value, Time *out)
{
    *out = 0;
    if (value->kind == JSON_NULL || (value->kind == JSON_STRING && value->text.len == 0))
        return OK;
    ENSURE(time_parse(json_as_str(value), out) && *out > 0, ERR_INVALID,
           "expires_at must be a time after 1970, written as 2030-01-31T12:00:00Z");
    return OK;
}

static RESULT parse_max_reads(Arena *arena, const Json *value, int64_t *out)
{
    static const Field FIELD = {"max_reads", FIELD_INT};
    if (value->kind != JSON_NULL)
        GUARD(field_convert(arena, &FIELD, value, &value));
    *out = json_as_int(value);
    ENSURE(*out >= 0, ERR_INVALID, "max_reads cannot be negative");
    return OK;
}

RESULT kv_limits_update(const Request *request, const Json *sent, KvLimits *limits)
{
    const Json *expiry = json_get(sent, "expires_at");
    const Json *max_reads = json_get(sent, "max_reads");
    if (expiry != NULL)
        GUARD(parse_expiry(expiry, &limits->expires_at));
    return max_reads != NULL ? parse_max_reads(request->arena, max_reads, &limits->max_reads) : OK;
}

KvLimits kv_limits_decode(const Json *document)
{
    return (KvLimits){json_get_int(document, "expires_at"), json_get_int(document, "max_reads")};
}

void kv_limits_encode(KvLimits limits, Json *document)
{
    if (limits.expires_at != 0)
        json_set_int(document, "expires_at", limits.expires_at);
    if (limits.max_reads != 0)
        json_set_int(document, "max_reads", limits.max_reads);
}

void kv_limits_describe(Arena *arena, KvLimits limits, Json *description)
{
    if (limits.expires_at != 0)
        json_set_str(description, "expires_at", time_format(arena, limits.expires_at));
    if (limits.max_reads != 0)
        json_set_int(description, "max_reads", limits.max_reads);
}
