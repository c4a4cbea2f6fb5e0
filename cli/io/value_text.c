#include "cli/io/value_text.h"

#include <stdlib.h>

#include "base/clock.h"

static int compare_keys(const void *a, const void *b)
{
    return str_compare(((const JsonMember *)a)->key, ((const JsonMember *)b)->key);
}

const Json *sorted_by_key(Arena *arena, const Json *object)
{
    Json *copy = json_copy_object(arena, object);
    if (json_count(copy) > 1)
        qsort(copy->members, copy->count, sizeof *copy->members, compare_keys);
    return copy;
}

static void add_value(Buf *out, const Json *value)
{
    const JsonKind kind = json_kind(value);
    if (kind == JSON_NULL || kind == JSON_STRING) {
        buf_add(out, kind == JSON_NULL ? STR("<nil>") : json_as_str(value));
        return;
    }
    if (kind != JSON_ARRAY && kind != JSON_OBJECT) {
        json_write(out, value);
        return;
    }
    const JsonMember *members = kind == JSON_OBJECT ? json_members(sorted_by_key(out->arena, value)) : NULL;
    buf_add(out, kind == JSON_OBJECT ? STR("map[") : STR("["));
    for (size_t i = 0; i < json_count(value) && !failed(arena_check(out->arena)); i++) {
        if (i > 0)
            buf_add_byte(out, ' ');
        if (members != NULL) {
            buf_add(out, members[i].key);
            buf_add_byte(out, ':');
        }
        add_value(out, members != NULL ? members[i].value : json_at(value, i));
    }
    buf_add_byte(out, ']');
}

Str format_value(Arena *arena, const Json *value)
{
    Buf out = buf_new(arena);
    add_value(&out, value);
    return buf_str(&out);
}

static void add_json(Buf *out, const Json *value, int indent)
{
    if (json_count(value) == 0) {
        json_write(out, value);
        return;
    }
    const JsonMember *members = json_members(value);
    buf_add_byte(out, members != NULL ? '{' : '[');
    for (size_t i = 0; i < json_count(value); i++) {
        buf_format(out, "%s\n%*s", i > 0 ? "," : "", indent + 2, "");
        if (members != NULL) {
            json_write_string(out, members[i].key);
            buf_add(out, STR(": "));
        }
        add_json(out, members != NULL ? members[i].value : json_at(value, i), indent + 2);
    }
    buf_format(out, "\n%*s%c", indent, "", members != NULL ? '}' : ']');
}

Str format_json(Arena *arena, const Json *value)
{
    Buf out = buf_new(arena);
    add_json(&out, value, 0);
    return buf_str(&out);
}

Str format_seconds(Arena *arena, const Json *value)
{
    int64_t seconds = 0;
    if (!json_to_int(value, &seconds) || seconds > INT64_MAX / SECOND || seconds < INT64_MIN / SECOND)
        return format_value(arena, value);
    Str text = duration_format(arena, seconds * SECOND);
    if (str_ends(text, STR("m0s")))
        text.len -= 2;
    if (str_ends(text, STR("h0m")))
        text.len -= 2;
    return text;
}

Str format_minute(Arena *arena, Str time)
{
    Time parsed = 0;
    struct tm parts;
    if (!time_parse(time, &parsed) || gmtime_r(&(time_t){parsed / SECOND}, &parts) == NULL)
        return time;
    char text[32];
    const size_t length = strftime(text, sizeof text, "%d %b ", &parts);
    return str_format(arena, "%.*s%02d %02d:%02d UTC", (int)length, text, parts.tm_year % 100, parts.tm_hour,
                      parts.tm_min);
}

Str format_fraction(Arena *arena, const Json *part, const Json *whole)
{
    return str_format(arena, "%lld/%lld", (long long)json_as_int(part), (long long)json_as_int(whole));
}

Str format_repeated(Arena *arena, char byte, size_t count)
{
    Buf out = buf_new(arena);
    for (size_t i = 0; i < count; i++)
        buf_add_byte(&out, byte);
    return buf_str(&out);
}
