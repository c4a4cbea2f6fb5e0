/* Looking into JSON values. */
#include "base/json/json.h"

#include <math.h>
#include <stdlib.h>

const Json *json_get_key(const Json *object, Str key)
{
    JSON_EACH_MEMBER (member, object) {
        if (str_eq(member->key, key))
            return member->value;
    }
    return NULL;
}

const Json *json_get(const Json *object, const char *key)
{
    return json_get_key(object, str_of(key));
}

const Json *json_at(const Json *array, size_t index)
{
    return json_kind(array) == JSON_ARRAY && index < array->count ? array->items[index] : NULL;
}

Str json_as_str(const Json *value)
{
    return json_kind(value) == JSON_STRING ? value->text : STR_EMPTY;
}

int64_t json_as_int(const Json *value)
{
    int64_t number = 0;
    return json_to_int(value, &number) ? number : 0;
}

bool json_as_bool(const Json *value)
{
    return json_kind(value) == JSON_BOOL && value->truth;
}

StrList json_as_strings(Arena *arena, const Json *array)
{
    StrList strings = {0};
    JSON_EACH_ITEM (item, array) {
        if (item->kind == JSON_STRING)
            strlist_add(arena, &strings, item->text);
    }
    return strings;
}

bool json_to_int(const Json *value, int64_t *out)
{
    return json_kind(value) == JSON_NUMBER && str_to_int(value->text, out);
}

bool json_to_double(const Json *value, double *out)
{
    int64_t whole = 0;
    if (json_to_int(value, &whole) && whole != 0) {
        *out = (double)whole;
        return true;
    }
    char text[512] = "";
    if (json_kind(value) != JSON_NUMBER || value->text.len >= sizeof text)
        return false;
    memcpy(text, value->text.ptr, value->text.len);
    *out = strtod(text, NULL);
    return isfinite(*out);
}

Str json_get_str(const Json *object, const char *key)
{
    return json_as_str(json_get(object, key));
}

int64_t json_get_int(const Json *object, const char *key)
{
    return json_as_int(json_get(object, key));
}

bool json_get_bool(const Json *object, const char *key)
{
    return json_as_bool(json_get(object, key));
}

StrList json_get_strings(Arena *arena, const Json *object, const char *key)
{
    return json_as_strings(arena, json_get(object, key));
}

static bool same_children(const Json *a, const Json *b)
{
    for (size_t i = 0; i < a->count; i++) {
        if (a->kind == JSON_ARRAY) {
            if (!json_same(a->items[i], b->items[i]))
                return false;
            continue;
        }
        const Str key = a->members[i].key;
        const Json *other = str_eq(b->members[i].key, key) ? b->members[i].value : json_get_key(b, key);
        if (other == NULL || !json_same(a->members[i].value, other))
            return false;
    }
    return true;
}

bool json_same(const Json *a, const Json *b)
{
    if (json_kind(a) != json_kind(b) || json_count(a) != json_count(b))
        return false;
    switch (json_kind(a)) {
    case JSON_NULL:
        return true;
    case JSON_BOOL:
        return a->truth == b->truth;
    case JSON_NUMBER:
    case JSON_STRING:
        return str_eq(a->text, b->text);
    default:
        return same_children(a, b);
    }
}
