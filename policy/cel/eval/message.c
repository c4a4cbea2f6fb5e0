/* Constructing messages. As in proto3, a scalar, list or map field that holds its default counts as not set. */
#include "policy/cel/eval/run.h"
#include "policy/cel/eval/time.h"

static const CelField TIME_FIELDS[] = {{"seconds", &CEL_INT_TYPE}, {"nanos", &CEL_INT32_TYPE}};

typedef struct {
    CelType message;
    const CelType *yields;
} WellKnown;

// clang-format off
#define WRAPPER(name, type) {CEL_MESSAGE_OF("google.protobuf." name, ((const CelField[]){{"value", &(type)}})), &(type)}
// clang-format on

static const WellKnown WELL_KNOWN[] = {
    {CEL_MESSAGE_OF("google.protobuf.Timestamp", TIME_FIELDS), &CEL_TIMESTAMP_TYPE},
    {CEL_MESSAGE_OF("google.protobuf.Duration", TIME_FIELDS), &CEL_DURATION_TYPE},
    WRAPPER("BoolValue", CEL_BOOL_TYPE),
    WRAPPER("BytesValue", CEL_BYTES_TYPE),
    WRAPPER("DoubleValue", CEL_DOUBLE_TYPE),
    WRAPPER("Int32Value", CEL_INT32_TYPE),
    WRAPPER("Int64Value", CEL_INT_TYPE),
    WRAPPER("StringValue", CEL_STRING_TYPE),
    WRAPPER("UInt32Value", CEL_UINT32_TYPE),
    WRAPPER("UInt64Value", CEL_UINT_TYPE),
};

const CelType *cel_well_known_message(Str name)
{
    for (size_t i = 0; i < COUNT_OF(WELL_KNOWN); i++) {
        if (str_is(name, WELL_KNOWN[i].message.name))
            return &WELL_KNOWN[i].message;
    }
    return NULL;
}

const CelType *cel_literal_type(const CelType *message)
{
    for (size_t i = 0; i < COUNT_OF(WELL_KNOWN); i++) {
        if (message == &WELL_KNOWN[i].message)
            return WELL_KNOWN[i].yields;
    }
    return message;
}

uint32_t cel_find_field(const CelType *message, Str name)
{
    for (uint32_t i = 0; i < message->field_count; i++) {
        if (str_is(name, message->fields[i].name))
            return i;
    }
    return NO_INDEX;
}

CelValue cel_default_value(const CelType *type)
{
    if (type->kind == CEL_MESSAGE)
        return (CelValue){.kind = CEL_MESSAGE, .message = {.type = type}};
    if (type->kind == CEL_STRING || type->kind == CEL_BYTES)
        return (CelValue){.kind = type->kind, .text = STR_EMPTY};
    return (CelValue){.kind = type->kind == CEL_DYN ? CEL_NULL : type->kind};
}

/* The first part of the value that is not as its type says, or NULL. The type bounds the recursion. */
static const CelValue *find_mismatch(Run *run, const CelValue *value, const CelType *type)
{
    if (type->kind == CEL_DYN)
        return NULL;
    if (!cel_spend(run, 1) || value->kind != type->kind)
        return value;
    const CelValue *mismatch = NULL;
    switch (type->kind) {
    case CEL_INT:
        return type->narrow && (value->integer < INT32_MIN || value->integer > INT32_MAX) ? value : NULL;
    case CEL_UINT:
        return type->narrow && value->natural > UINT32_MAX ? value : NULL;
    case CEL_MESSAGE:
        return value->message.type != type ? value : NULL;
    case CEL_LIST:
        for (size_t i = 0; mismatch == NULL && i < value->list.count; i++)
            mismatch = find_mismatch(run, &value->list.items[i], type->item);
        return mismatch;
    case CEL_MAP:
        for (size_t i = 0; mismatch == NULL && i < value->map.count; i++) {
            mismatch = find_mismatch(run, &value->map.entries[i].key, type->key);
            if (mismatch == NULL)
                mismatch = find_mismatch(run, &value->map.entries[i].value, type->item);
        }
        return mismatch;
    default:
        return NULL;
    }
}

/* What the field holds when given the value, or an error. */
static CelValue fit_to_field(Run *run, const CelType *message, const CelField *field, const CelValue *value)
{
    const CelKind kind = field->type->kind;
    const bool nullable = cel_is_nullable(kind) || kind == CEL_DYN;
    if (nullable && value->kind == CEL_NULL)
        return (CelValue){0};
    const CelValue *mismatch = find_mismatch(run, value, field->type);
    if (mismatch != NULL)
        return cel_error(run, "field type conversion error for %s.%s value type: the field cannot hold this %s",
                         message->name, field->name, cel_type_name(*mismatch));
    return !nullable && cel_is_zero(*value) ? (CelValue){0} : *value;
}

static CelValue finish(const CelType *type, const CelValue *fields)
{
    const CelType *yields = cel_literal_type(type);
    switch (yields->kind) {
    case CEL_MESSAGE:
        return (CelValue){.kind = CEL_MESSAGE, .message = {type, fields}};
    case CEL_TIMESTAMP:
        return cel_timestamp(fields[0].integer, fields[1].integer);
    case CEL_DURATION:
        return cel_duration_of(fields[0].integer, fields[1].integer);
    default:
        return fields[0].kind != CEL_NULL ? fields[0] : cel_default_value(yields);
    }
}

CelValue cel_eval_message(Run *run, const Node *node)
{
    const CelType *type = node->message;
    if (type == NULL)
        return cel_error(run, "unknown type: %.*s", NAME_ARG(node->name));
    CelValue *fields = CEL_ARRAY(run, CelValue, type->field_count);
    if (fields == NULL)
        return CEL_STOPPED;

    for (size_t i = 0; i < node->count; i++) {
        const Node *entry = node->children[i];
        if (entry->index == NO_INDEX)
            return cel_error(run, "no such field: %.*s", NAME_ARG(entry->name));
        CelValue value;
        if (cel_eval_entry(run, entry, &value))
            value = fields[entry->index] = fit_to_field(run, type, &type->fields[entry->index], &value);
        if (value.kind == CEL_ERROR)
            return value;
    }
    return finish(type, fields);
}
