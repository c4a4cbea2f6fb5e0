#include "policy/cel/value.h"

const CelType CEL_DYN_TYPE = {.kind = CEL_DYN};
const CelType CEL_BOOL_TYPE = {.kind = CEL_BOOL};
const CelType CEL_INT_TYPE = {.kind = CEL_INT};
const CelType CEL_INT32_TYPE = {.kind = CEL_INT, .narrow = true};
const CelType CEL_UINT_TYPE = {.kind = CEL_UINT};
const CelType CEL_UINT32_TYPE = {.kind = CEL_UINT, .narrow = true};
const CelType CEL_DOUBLE_TYPE = {.kind = CEL_DOUBLE};
const CelType CEL_STRING_TYPE = {.kind = CEL_STRING};
const CelType CEL_BYTES_TYPE = {.kind = CEL_BYTES};
const CelType CEL_TIMESTAMP_TYPE = {.kind = CEL_TIMESTAMP};
const CelType CEL_DURATION_TYPE = {.kind = CEL_DURATION};
const CelType CEL_STRING_LIST_TYPE = CEL_LIST_OF(&CEL_STRING_TYPE);
const CelType CEL_STRING_MAP_TYPE = CEL_MAP_OF(&CEL_STRING_TYPE, &CEL_STRING_TYPE);
const CelType CEL_OBJECT_TYPE = CEL_MAP_OF(&CEL_STRING_TYPE, &CEL_DYN_TYPE);

static const char *const KIND_NAMES[] = {
    [CEL_NULL] = "null_type",
    [CEL_BOOL] = "bool",
    [CEL_INT] = "int",
    [CEL_UINT] = "uint",
    [CEL_DOUBLE] = "double",
    [CEL_STRING] = "string",
    [CEL_BYTES] = "bytes",
    [CEL_LIST] = "list",
    [CEL_MAP] = "map",
    [CEL_TIMESTAMP] = "google.protobuf.Timestamp",
    [CEL_DURATION] = "google.protobuf.Duration",
    [CEL_TYPE] = "type",
    [CEL_OPTIONAL] = "optional_type",
    [CEL_MESSAGE] = "message",
    [CEL_DYN] = "dyn",
    [CEL_ERROR] = "error",
};

const char *cel_kind_name(CelKind kind)
{
    return KIND_NAMES[kind];
}

const char *cel_type_name(CelValue value)
{
    return value.kind == CEL_MESSAGE ? value.message.type->name : KIND_NAMES[value.kind];
}

bool cel_is_builtin_type(Str name)
{
    for (size_t kind = 0; kind < CEL_MESSAGE; kind++) {
        if (str_is(name, KIND_NAMES[kind]))
            return true;
    }
    return false;
}

bool cel_is_zero(CelValue value)
{
    switch (value.kind) {
    case CEL_NULL:
        return true;
    case CEL_BOOL:
        return !value.truth;
    case CEL_INT:
    case CEL_UINT:
    case CEL_DURATION:
        return value.integer == 0;
    case CEL_TIMESTAMP:
        return value.timestamp.seconds == CEL_FIRST_SECOND && value.timestamp.nanos == 0;
    case CEL_DOUBLE:
        return value.real == 0;
    case CEL_STRING:
    case CEL_BYTES:
        return value.text.len == 0;
    case CEL_LIST:
        return value.list.count == 0;
    case CEL_MAP:
        return value.map.count == 0;
    case CEL_MESSAGE:
        for (size_t i = 0; i < value.message.type->field_count; i++) {
            if (cel_field(value, i).kind != CEL_NULL)
                return false;
        }
        return true;
    default:
        return false;
    }
}

size_t cel_count_code_points(Str text)
{
    size_t count = 0;
    for (size_t i = 0; i < text.len; i++)
        count += cel_starts_code_point(text.ptr[i]);
    return count;
}

static Result from_json_array(Arena *arena, const Json *array, CelValue *out)
{
    CelValue *items = ARENA_ARRAY(arena, CelValue, array->count);
    ENSURE_ALLOCATED(items);
    for (size_t i = 0; i < array->count; i++)
        GUARD(cel_from_json(arena, array->items[i], &items[i]));
    *out = cel_list(items, array->count);
    return OK;
}

static Result from_json_object(Arena *arena, const Json *object, CelValue *out)
{
    CelEntry *entries = ARENA_ARRAY(arena, CelEntry, object->count);
    ENSURE_ALLOCATED(entries);
    for (size_t i = 0; i < object->count; i++) {
        entries[i].key = cel_string(object->members[i].key);
        GUARD(cel_from_json(arena, object->members[i].value, &entries[i].value));
    }
    *out = cel_map(entries, object->count);
    return OK;
}

static Result from_json_number(const Json *number, CelValue *out)
{
    *out = cel_double(0);
    ENSURE(json_to_double(number, &out->real), ERR_INVALID, "a number is out of range");
    return OK;
}

Result cel_from_json(Arena *arena, const Json *json, CelValue *out)
{
    switch (json_kind(json)) {
    case JSON_ARRAY:
        return from_json_array(arena, json, out);
    case JSON_OBJECT:
        return from_json_object(arena, json, out);
    case JSON_NUMBER:
        return from_json_number(json, out);
    case JSON_STRING:
        *out = cel_string(json->text);
        return OK;
    case JSON_BOOL:
        *out = cel_bool(json->truth);
        return OK;
    default:
        *out = (CelValue){0};
        return OK;
    }
}
