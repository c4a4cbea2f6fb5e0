#include "takeover/format/go_json.h"

#include "base/encoding.h"
#include "takeover/format/compression.h"

#define UNSET_TIME STR("0001-01-01T00:00:00Z")

Result go_json_parse(Arena *arena, Str record, const Json **out)
{
    Str text;
    GUARD(bao_decompress(arena, record, &text));
    GUARD(json_parse(arena, text, NULL, out));
    ENSURE(json_kind(*out) == JSON_OBJECT, ERR_INVALID, "the record is not a JSON object");
    return OK;
}

Result go_json_get_time(const Json *object, const char *key, Time *out)
{
    const Json *value = json_get(object, key);
    const Str text = json_as_str(value);
    *out = 0;
    /* West of Greenwich, the unset time in local form falls in the year 0. */
    if (json_kind(value) == JSON_NULL || str_starts(text, STR("0001-01-01T")) || str_starts(text, STR("0000-12-31T")))
        return OK;
    ENSURE(time_parse(text, out), ERR_INVALID, "%s is not a time", key);
    return OK;
}

void go_json_set_time(Arena *arena, Json *object, const char *key, Time time)
{
    json_set_str(object, key, time != 0 ? time_format(arena, time) : UNSET_TIME);
}

Result go_json_get_bytes(Arena *arena, const Json *object, const char *key, Str *out)
{
    const Json *value = json_get(object, key);
    *out = STR_EMPTY;
    if (json_kind(value) == JSON_NULL)
        return OK;
    const bool is_base64 = value->kind == JSON_STRING && base64_decode(arena, value->text, BASE64_STANDARD, out);
    GUARD(arena_check(arena));
    ENSURE(is_base64, ERR_INVALID, "%s is not base64", key);
    return OK;
}

void go_json_set_bytes(Arena *arena, Json *object, const char *key, Str bytes)
{
    json_set(object, key, bytes.len > 0 ? json_new_str(arena, base64_encode(arena, bytes, BASE64_STANDARD)) : NULL);
}
