/* Building JSON values. */
#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "base/json/json.h"
#include "base/strmap.h"

static const Json NULL_VALUE = {.kind = JSON_NULL};
static const Json BOOL_VALUES[] = {{.kind = JSON_BOOL, .truth = false}, {.kind = JSON_BOOL, .truth = true}};

const Json *json_new_null(void)
{
    return &NULL_VALUE;
}

const Json *json_new_bool(bool truth)
{
    return &BOOL_VALUES[truth];
}

static const Json *new_scalar(Arena *arena, JsonKind kind, Str text)
{
    Json *value = ARENA_NEW(arena, Json);
    if (value != NULL)
        *value = (Json){.kind = kind, .text = text};
    return value;
}

static Json *new_container(Arena *arena, JsonKind kind)
{
    Json *value = ARENA_NEW(arena, Json);
    if (value != NULL)
        *value = (Json){.kind = kind, .arena = arena};
    return value;
}

const Json *json_new_int(Arena *arena, int64_t number)
{
    Buf text = buf_new(arena);
    buf_add_int(&text, number);
    return new_scalar(arena, JSON_NUMBER, buf_str(&text));
}

const Json *json_new_double(Arena *arena, double number)
{
    if (!isfinite(number))
        return &NULL_VALUE;
    Str text = STR_EMPTY;
    for (int digits = DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
        text = str_format(arena, "%.*g", digits, number);
        if (strtod(text.ptr, NULL) == number)
            break;
    }
    return new_scalar(arena, JSON_NUMBER, text);
}

const Json *json_new_str(Arena *arena, Str text)
{
    return new_scalar(arena, JSON_STRING, text.len > 0 ? text : STR_EMPTY);
}

Json *json_new_strings(Arena *arena, StrList strings)
{
    Json *array = json_new_array(arena);
    STRLIST_EACH (text, strings)
        json_push(array, json_new_str(arena, *text));
    return array;
}

Json *json_new_array(Arena *arena)
{
    return new_container(arena, JSON_ARRAY);
}

Json *json_new_object(Arena *arena)
{
    return new_container(arena, JSON_OBJECT);
}

Json *json_copy_object(Arena *arena, const Json *object)
{
    Json *copy = json_new_object(arena);
    JSON_EACH_MEMBER (member, object)
        json_append(copy, member->key, member->value);
    return copy;
}

const Json *json_clone(Arena *arena, const Json *value)
{
    const JsonKind kind = json_kind(value);
    if (kind == JSON_NULL || kind == JSON_BOOL)
        return kind == JSON_NULL ? &NULL_VALUE : json_new_bool(value->truth);
    if (kind == JSON_NUMBER || kind == JSON_STRING)
        return new_scalar(arena, kind, str_copy(arena, value->text));
    Json *copy = new_container(arena, kind);
    JSON_EACH_ITEM (item, value)
        json_push(copy, json_clone(arena, item));
    JSON_EACH_MEMBER (member, value)
        json_append(copy, str_copy(arena, member->key), json_clone(arena, member->value));
    return copy;
}

static RESULT index_members(Arena *arena, const Json *object, StrMap *out)
{
    JSON_EACH_MEMBER (member, object)
        GUARD(strmap_put(arena, out, member->key, (void *)member->value));
    return OK;
}

const Json *json_merge_patch(Arena *arena, const Json *target, const Json *patch)
{
    if (json_kind(patch) != JSON_OBJECT)
        return patch;
    StrMap existing = {0};
    StrMap changes = {0};
    if (failed(index_members(arena, target, &existing)) || failed(index_members(arena, patch, &changes)))
        return NULL;

    Json *merged = json_new_object(arena);
    JSON_EACH_MEMBER (member, target) {
        const Json *change = strmap_get(&changes, member->key);
        if (change == NULL)
            json_append(merged, member->key, member->value);
        else if (change->kind != JSON_NULL)
            json_append(merged, member->key, json_merge_patch(arena, member->value, change));
    }
    JSON_EACH_MEMBER (member, patch) {
        if (member->value->kind != JSON_NULL && strmap_get(&existing, member->key) == NULL)
            json_append(merged, member->key, json_merge_patch(arena, NULL, member->value));
    }
    return merged;
}

void json_push(Json *array, const Json *value)
{
    if (array == NULL)
        return;
    const Json **items = arena_grow(array->arena, array->items, array->count, &array->capacity, sizeof(const Json *));
    if (items == NULL)
        return;
    array->items = items;
    items[array->count++] = value != NULL ? value : &NULL_VALUE;
}

void json_append(Json *object, Str key, const Json *value)
{
    if (object == NULL)
        return;
    JsonMember *members = arena_grow(object->arena, object->members, object->count, &object->capacity, sizeof *members);
    if (members == NULL)
        return;
    object->members = members;
    members[object->count++] = (JsonMember){key, value != NULL ? value : &NULL_VALUE};
}

Result json_drop_repeated_keys(Json *object)
{
    ENSURE_ALLOCATED(object);
    StrMap firsts = {0};
    uint32_t kept = 0;
    for (uint32_t i = 0; i < object->count; i++) {
        const JsonMember member = object->members[i];
        JsonMember *place = strmap_get(&firsts, member.key);
        if (place == NULL) {
            place = &object->members[kept++];
            GUARD(strmap_put(object->arena, &firsts, member.key, place));
        }
        *place = member;
    }
    object->count = kept;
    return OK;
}

void json_set_key(Json *object, Str key, const Json *value)
{
    for (size_t i = 0; i < json_count(object); i++) {
        if (str_eq(object->members[i].key, key)) {
            object->members[i].value = value != NULL ? value : &NULL_VALUE;
            return;
        }
    }
    json_append(object, key, value);
}

void json_set(Json *object, const char *key, const Json *value)
{
    json_set_key(object, str_of(key), value);
}

void json_set_str(Json *object, const char *key, Str text)
{
    if (object != NULL)
        json_set(object, key, json_new_str(object->arena, text));
}

void json_set_int(Json *object, const char *key, int64_t number)
{
    if (object != NULL)
        json_set(object, key, json_new_int(object->arena, number));
}

void json_set_bool(Json *object, const char *key, bool truth)
{
    json_set(object, key, json_new_bool(truth));
}

void json_set_strings(Json *object, const char *key, StrList strings)
{
    if (object != NULL)
        json_set(object, key, json_new_strings(object->arena, strings));
}

Json *json_set_object(Json *object, const char *key)
{
    Json *member = object != NULL ? json_new_object(object->arena) : NULL;
    json_set(object, key, member);
    return member;
}

void json_remove(Json *object, Str key)
{
    if (object == NULL)
        return;
    uint32_t kept = 0;
    for (uint32_t i = 0; i < object->count; i++) {
        if (!str_eq(object->members[i].key, key))
            object->members[kept++] = object->members[i];
    }
    object->count = kept;
}
