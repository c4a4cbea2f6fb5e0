/* Bringing a field's value into its declared form. The messages are OpenBao's, less any quotation of the value. */
#include <errno.h>
#include <stdlib.h>

#include "api/routes/fields.h"

#define MAX_INTS 100000

typedef RESULT (*Converter)(Arena *arena, const Json *value, const Json **out);

static RESULT wrong_type(const char *expected, const Json *value)
{
    static const char *const GO_TYPES[] = {
        [JSON_NULL] = "nil",
        [JSON_BOOL] = "bool",
        [JSON_NUMBER] = "json.Number",
        [JSON_STRING] = "string",
        [JSON_ARRAY] = "[]interface {}",
        [JSON_OBJECT] = "map[string]interface {}",
    };
    return FAIL(ERR_INVALID, "'' expected type '%s', got unconvertible type '%s'", expected, GO_TYPES[value->kind]);
}

static RESULT scalar_text(const char *expected, const Json *value, Str *out)
{
    if (value->kind == JSON_ARRAY || value->kind == JSON_OBJECT)
        return wrong_type(expected, value);
    if (value->kind == JSON_BOOL)
        *out = value->truth ? STR("1") : STR("0");
    else
        *out = value->kind == JSON_NULL ? STR_EMPTY : value->text;
    return OK;
}

static RESULT to_string(Arena *arena, const Json *value, const Json **out)
{
    Str text;
    GUARD(scalar_text("string", value, &text));
    *out = value->kind == JSON_STRING ? value : json_new_str(arena, text);
    return OK;
}

static RESULT to_trimmed_string(Arena *arena, const Json *value, const Json **out)
{
    Str text;
    GUARD(scalar_text("string", value, &text));
    *out = json_new_str(arena, str_trim(text));
    return OK;
}

static RESULT to_bool(UNUSED Arena *arena, const Json *value, const Json **out)
{
    Str text;
    GUARD(scalar_text("bool", value, &text));
    bool truth = false;
    ENSURE(text.len == 0 || str_to_bool(text, &truth), ERR_INVALID,
           "'' cannot parse value as 'bool': strconv.ParseBool: invalid syntax");
    *out = json_new_bool(truth);
    return OK;
}

/* Like Go, it reads 0x10 as hex and 010 as octal. */
static RESULT to_int(Arena *arena, const Json *value, const Json **out)
{
    Str text;
    GUARD(scalar_text("int", value, &text));
    text = str_copy(arena, text);
    char *end = NULL;
    errno = 0;
    const int64_t number = strtoll(text.ptr, &end, 0);
    ENSURE(end == text.ptr + text.len && str_trim(text).len == text.len && errno != ERANGE, ERR_INVALID,
           "'' cannot parse value as 'int': strconv.ParseInt: %s",
           errno == ERANGE ? "value out of range" : "invalid syntax");
    *out = json_new_int(arena, number);
    return OK;
}

static RESULT to_signed_duration(Arena *arena, const Json *value, const Json **out)
{
    ENSURE(value->kind == JSON_STRING || value->kind == JSON_NUMBER, ERR_INVALID,
           "could not parse duration from input");
    Duration duration = 0;
    ENSURE(duration_parse(value->text, &duration), ERR_INVALID, "time: invalid duration");
    *out = json_new_int(arena, duration / SECOND);
    return OK;
}

static RESULT to_duration(Arena *arena, const Json *value, const Json **out)
{
    GUARD(to_signed_duration(arena, value, out));
    ENSURE(json_as_int(*out) >= 0, ERR_INVALID, "cannot provide negative value");
    return OK;
}

/* Anything but a list counts as a list of one; the empty string and the empty object as none. */
static const Json *as_array(Arena *arena, const Json *value, bool splits)
{
    if (value->kind == JSON_ARRAY)
        return value;
    Json *array = json_new_array(arena);
    if (value->kind == JSON_STRING ? value->text.len == 0 : value->kind == JSON_OBJECT && value->count == 0)
        return array;
    if (value->kind != JSON_STRING || !splits) {
        json_push(array, value);
        return array;
    }
    Str rest = value->text;
    for (bool more = true; more;) {
        Str part;
        more = str_cut(rest, ',', &part, &rest);
        json_push(array, json_new_str(arena, str_trim(part)));
    }
    return array;
}

static RESULT convert_items(Arena *arena, const Json *items, Converter convert, const Json **out)
{
    Json *array = json_new_array(arena);
    JSON_EACH_ITEM (item, items) {
        const Json *converted = NULL;
        GUARD(convert(arena, item, &converted));
        json_push(array, converted);
    }
    *out = array;
    return OK;
}

static RESULT check_split(const Json *value)
{
    size_t items = 0;
    for (Str rest = json_as_str(value), part; str_next(&rest, ',', &part);)
        ENSURE(++items <= FIELD_MAX_SPLIT_ITEMS, ERR_INVALID, "more than %d items", FIELD_MAX_SPLIT_ITEMS);
    return OK;
}

/* A request's limit on strings has not counted those that were sent as something else. */
static RESULT items_to_strings(Arena *arena, const Json *items, const Json **out)
{
    size_t others = 0;
    JSON_EACH_ITEM (item, items)
        others += item->kind != JSON_STRING;
    ENSURE(others <= FIELD_MAX_SPLIT_ITEMS, ERR_INVALID, "more than %d items that are not strings",
           FIELD_MAX_SPLIT_ITEMS);
    return convert_items(arena, items, to_trimmed_string, out);
}

static RESULT to_strings(Arena *arena, const Json *value, const Json **out)
{
    GUARD(check_split(value));
    return items_to_strings(arena, as_array(arena, value, true), out);
}

static RESULT to_string_list(Arena *arena, const Json *value, const Json **out)
{
    return items_to_strings(arena, as_array(arena, value, false), out);
}

static RESULT to_ints(Arena *arena, const Json *value, const Json **out)
{
    GUARD(check_split(value));
    ENSURE(json_count(value) <= MAX_INTS, ERR_INVALID, "more than %d items", MAX_INTS);
    return convert_items(arena, as_array(arena, value, true), to_int, out);
}

/* A list of objects, which is how HCL gives a block, counts as their union. */
static RESULT to_object(Arena *arena, const Json *value, const Json **out)
{
    *out = value;
    if (value->kind != JSON_ARRAY)
        return value->kind == JSON_OBJECT ? OK : wrong_type("map[string]interface {}", value);
    Json *merged = json_new_object(arena);
    JSON_EACH_ITEM (item, value) {
        if (item->kind != JSON_OBJECT)
            return wrong_type("map[string]interface {}", item);
        JSON_EACH_MEMBER (member, item)
            json_append(merged, member->key, member->value);
    }
    *out = merged;
    return json_drop_repeated_keys(merged);
}

static RESULT pairs_to_object(Arena *arena, const Json *pairs, const Json **out)
{
    Json *object = json_new_object(arena);
    for (size_t i = 0; i < json_count(pairs); i++) {
        Str key;
        Str text;
        GUARD(scalar_text("string", json_at(pairs, i), &text));
        ENSURE(str_cut(text, '=', &key, &text) && key.len > 0, ERR_INVALID, "invalid key pair at index %zu", i);
        json_append(object, key, json_new_str(arena, text));
    }
    *out = object;
    return json_drop_repeated_keys(object);
}

static RESULT to_string_map(Arena *arena, const Json *value, const Json **out)
{
    if (value->kind != JSON_OBJECT && json_kind(json_at(value, 0)) != JSON_OBJECT)
        return pairs_to_object(arena, as_array(arena, value, false), out);
    GUARD(to_object(arena, value, &value));
    Json *object = json_new_object(arena);
    JSON_EACH_MEMBER (member, value) {
        const Json *text = NULL;
        GUARD(to_string(arena, member->value, &text));
        json_append(object, member->key, text);
    }
    *out = object;
    return OK;
}

static RESULT to_any(UNUSED Arena *arena, const Json *value, const Json **out)
{
    *out = value;
    return OK;
}

Str field_canonical_text(Arena *arena, const Field *field, Str text)
{
    for (size_t before = SIZE_MAX; text.len != before;) {
        before = text.len;
        text = (field->flags & FIELD_TRIM_SLASHES) != 0 ? str_trim_byte(text, '/') : text;
        text = (field->flags & FIELD_LOWERCASE) != 0 ? str_trim(text) : text;
    }
    return (field->flags & FIELD_LOWERCASE) != 0 ? str_lower(arena, text) : text;
}

Result field_convert(Arena *arena, const Field *field, const Json *value, const Json **out)
{
    static const Converter CONVERTERS[] = {
        [FIELD_STRING] = to_string,
        [FIELD_BOOL] = to_bool,
        [FIELD_INT] = to_int,
        [FIELD_DURATION] = to_duration,
        [FIELD_SIGNED_DURATION] = to_signed_duration,
        [FIELD_STRINGS] = to_strings,
        [FIELD_STRING_LIST] = to_string_list,
        [FIELD_INTS] = to_ints,
        [FIELD_OBJECT] = to_object,
        [FIELD_STRING_MAP] = to_string_map,
        [FIELD_ANY] = to_any,
    };
    GUARD(error_context(CONVERTERS[field->type](arena, value, out), "error converting input for field \"%s\"",
                        field->name));
    if (field->type == FIELD_STRING && (field->flags & (FIELD_LOWERCASE | FIELD_TRIM_SLASHES)) != 0)
        *out = json_new_str(arena, field_canonical_text(arena, field, json_as_str(*out)));
    return arena_check(arena);
}
