/* Converts a value to the type that `eval_type` names. */
#include <math.h>

#include "server/workflows/value_sources.h"

#define MAX_NUMBER_BYTES 1024

/* Each yields NULL for a value that does not fit. */
typedef const Json *(*Conversion)(Arena *arena, const Json *value);

static const Json *to_any(UNUSED Arena *arena, const Json *value)
{
    return value != NULL ? value : json_new_null();
}

static const Json *to_string(Arena *arena, const Json *value)
{
    const JsonKind kind = json_kind(value);
    if (kind == JSON_ARRAY || kind == JSON_OBJECT)
        return NULL;
    return json_new_str(arena,
                        kind == JSON_BOOL || kind == JSON_NUMBER ? json_to_text(arena, value) : json_as_str(value));
}

static const Json *to_float(Arena *arena, const Json *value)
{
    const Str text = str_trim(json_as_str(value));
    if (text.len > 0 && failed(json_parse(arena, text, &(JsonLimits){.max_memory = MAX_NUMBER_BYTES}, &value)))
        return NULL;
    const JsonKind kind = json_kind(value);
    if (kind == JSON_NUMBER)
        return value;
    const bool is_blank = kind == JSON_NULL || (kind == JSON_STRING && text.len == 0);
    return is_blank || kind == JSON_BOOL ? json_new_int(arena, json_as_bool(value)) : NULL;
}

static const Json *to_int(Arena *arena, const Json *value)
{
    const Json *number = to_float(arena, value);
    int64_t whole = 0;
    if (json_to_int(number, &whole))
        return number;
    double real = 0;
    return json_to_double(number, &real) && fabs(real) < 0x1p63 ? json_new_int(arena, (int64_t)real) : NULL;
}

static const Json *to_bool(Arena *arena, const Json *value)
{
    bool truth = false;
    if (str_to_bool(str_trim(json_as_str(value)), &truth))
        return json_new_bool(truth);
    double number = 0;
    return json_to_double(to_float(arena, value), &number) ? json_new_bool(number != 0) : NULL;
}

/* An array stays as it is, null becomes an empty array, and anything else an array of one item. */
static const Json *as_array(Arena *arena, const Json *items)
{
    if (json_kind(items) == JSON_ARRAY)
        return items;
    Json *array = json_new_array(arena);
    if (json_kind(items) != JSON_NULL)
        json_push(array, items);
    return array;
}

static const Json *to_strings(Arena *arena, const Json *value)
{
    const Json *items = as_array(arena, value);
    Json *strings = json_new_array(arena);
    JSON_EACH_ITEM (item, items) {
        const Json *text = to_string(arena, item);
        if (text == NULL)
            return NULL;
        json_push(strings, text);
    }
    return strings;
}

/* JSON may write a block as an array of objects. */
static const Json *to_map(Arena *arena, const Json *value)
{
    if (json_kind(value) == JSON_OBJECT)
        return value;
    const Json *parts = as_array(arena, value);
    Json *map = json_new_object(arena);
    JSON_EACH_ITEM (part, parts) {
        if (part->kind != JSON_OBJECT)
            return NULL;
        JSON_EACH_MEMBER (member, part)
            json_append(map, member->key, member->value);
    }
    return failed(json_drop_repeated_keys(map)) ? NULL : map;
}

static const struct {
    const char *type;
    Conversion convert;
} CONVERSIONS[] = {
    {"string", to_string},    {"int", to_int},         {"float64", to_float},      {"bool", to_bool},
    {"[]string", to_strings}, {"map", to_map},         {"map[string]any", to_map}, {"map[string]interface{}", to_map},
    {"any", to_any},          {"interface{}", to_any},
};

RESULT profile_convert(Arena *arena, const Json *value, Str type, const Json **out)
{
    for (size_t i = 0; i < COUNT_OF(CONVERSIONS); i++) {
        if (!str_is(type, CONVERSIONS[i].type))
            continue;
        *out = CONVERSIONS[i].convert(arena, value);
        GUARD(arena_check(arena));
        ENSURE(*out != NULL, ERR_INVALID, "the value cannot be converted to %s", CONVERSIONS[i].type);
        return OK;
    }
    return FAIL(ERR_INVALID, "\"eval_type\" must be string, int, float64, bool, []string, map or any");
}
