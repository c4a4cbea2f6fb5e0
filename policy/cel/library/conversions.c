/* int(), uint(), double(), string(), bytes(), bool(), type() and dyn(). */
#include <inttypes.h>
#include <math.h>

#include "policy/cel/eval/functions.h"
#include "policy/cel/eval/time.h"
#include "policy/cel/number_text.h"

#define NOT_A(type) CEL_ERROR_OF("type conversion error from 'string' to '" type "'")

static CelValue to_int(const Call *call)
{
    const CelValue *from = &call->args[0];
    int64_t parsed;
    switch (from->kind) {
    case CEL_UINT:
        return from->natural > INT64_MAX ? CEL_OVERFLOW : cel_int(from->integer);
    case CEL_DOUBLE:
        return fabs(from->real) < 0x1p63 ? cel_int((int64_t)from->real) : CEL_OVERFLOW;
    case CEL_STRING:
        return str_to_int(from->text, &parsed) ? cel_int(parsed) : NOT_A("int");
    case CEL_TIMESTAMP:
        return cel_int(from->timestamp.seconds);
    default:
        return cel_int(from->integer);
    }
}

static CelValue to_uint(const Call *call)
{
    const CelValue *from = &call->args[0];
    uint64_t parsed;
    if (from->kind == CEL_STRING)
        return cel_parse_digits(from->text, 10, &parsed) ? cel_uint(parsed) : NOT_A("uint");
    if (from->kind == CEL_DOUBLE)
        return from->real >= 0 && from->real < 0x1p64 ? cel_uint((uint64_t)from->real) : CEL_UNSIGNED_OVERFLOW;
    return from->integer >= 0 ? cel_uint(from->natural) : CEL_UNSIGNED_OVERFLOW;
}

static CelValue to_double(const Call *call)
{
    const CelValue *from = &call->args[0];
    if (from->kind != CEL_STRING)
        return cel_double(cel_as_double(from));
    double parsed;
    if (!cel_spend(call->run, DOUBLE_STEPS) || !cel_parse_double(call->run->arena, from->text, &parsed))
        return NOT_A("double");
    return cel_double(parsed);
}

static Str double_to_text(Run *run, double number)
{
    if (isnan(number))
        return STR("NaN");
    if (isinf(number))
        return number > 0 ? STR("+Inf") : STR("-Inf");
    Buf out = buf_new(run->arena);
    if (cel_spend(run, DOUBLE_STEPS))
        cel_write_double(&out, number, -4, 6);
    return buf_str(&out);
}

static CelValue to_string(const Call *call)
{
    const CelValue *from = &call->args[0];
    if (from->kind == CEL_DOUBLE)
        return cel_string(double_to_text(call->run, from->real));
    if (from->kind == CEL_BYTES)
        return str_is_utf8(from->text) ? cel_string(from->text)
                                       : CEL_ERROR_OF("invalid UTF-8 in bytes, cannot convert to string");
    return cel_string(cel_scalar_text(call->run, from, false));
}

Str cel_scalar_text(Run *run, const CelValue *value, bool in_utc)
{
    Buf out = buf_new(run->arena);
    switch (value->kind) {
    case CEL_BOOL:
        return value->truth ? STR("true") : STR("false");
    case CEL_INT:
        buf_add_int(&out, value->integer);
        return buf_str(&out);
    case CEL_UINT:
        return str_format(run->arena, "%" PRIu64, value->natural);
    case CEL_TIMESTAMP:
        return cel_spend(run, DOUBLE_STEPS) ? cel_format_timestamp(run->arena, value, in_utc) : STR_EMPTY;
    case CEL_DURATION:
        return cel_spend(run, DOUBLE_STEPS) ? cel_format_duration(run->arena, value->duration) : STR_EMPTY;
    default:
        return STR("null");
    }
}

CelValue cel_sorted_entries(Run *run, const CelValue *map)
{
    CelEntry *entries = CEL_ARRAY(run, CelEntry, map->map.count);
    if (entries == NULL)
        return CEL_STOPPED;
    for (size_t i = 0; i < map->map.count; i++) {
        entries[i] = map->map.entries[i];
        if (entries[i].key.kind != CEL_STRING)
            entries[i].key = cel_string(cel_scalar_text(run, &entries[i].key, true));
    }
    return cel_sort_entries(run, entries, map->map.count) ? cel_map(entries, map->map.count) : CEL_STOPPED;
}

static CelValue to_bytes(const Call *call)
{
    return cel_bytes(call->args[0].text);
}

static CelValue to_bool(const Call *call)
{
    bool parsed;
    return str_to_bool(call->args[0].text, &parsed) ? cel_bool(parsed) : NOT_A("bool");
}

static CelValue type_of(const Call *call)
{
    return (CelValue){.kind = CEL_TYPE, .text = str_of(cel_type_name(call->args[0]))};
}

const Overload CEL_CONVERSIONS[] = {
    {"int", GLOBAL, {T_INT}, T_INT, cel_identity},
    {"int", GLOBAL, {T_UINT}, T_INT, to_int},
    {"int", GLOBAL, {T_DOUBLE}, T_INT, to_int},
    {"int", GLOBAL, {T_STRING}, T_INT, to_int},
    {"int", GLOBAL, {T_TIMESTAMP}, T_INT, to_int},
    {"int", GLOBAL, {T_DURATION}, T_INT, to_int},
    {"uint", GLOBAL, {T_UINT}, T_UINT, cel_identity},
    {"uint", GLOBAL, {T_INT}, T_UINT, to_uint},
    {"uint", GLOBAL, {T_DOUBLE}, T_UINT, to_uint},
    {"uint", GLOBAL, {T_STRING}, T_UINT, to_uint},
    {"double", GLOBAL, {T_DOUBLE}, T_DOUBLE, cel_identity},
    {"double", GLOBAL, {T_INT}, T_DOUBLE, to_double},
    {"double", GLOBAL, {T_UINT}, T_DOUBLE, to_double},
    {"double", GLOBAL, {T_STRING}, T_DOUBLE, to_double},
    {"string", GLOBAL, {T_STRING}, T_STRING, cel_identity},
    {"string", GLOBAL, {T_DOUBLE}, T_STRING, to_string},
    {"string", GLOBAL, {T_INT}, T_STRING, to_string},
    {"string", GLOBAL, {T_UINT}, T_STRING, to_string},
    {"string", GLOBAL, {T_BOOL}, T_STRING, to_string},
    {"string", GLOBAL, {T_BYTES}, T_STRING, to_string},
    {"string", GLOBAL, {T_TIMESTAMP}, T_STRING, to_string},
    {"string", GLOBAL, {T_DURATION}, T_STRING, to_string},
    {"bytes", GLOBAL, {T_BYTES}, T_BYTES, cel_identity},
    {"bytes", GLOBAL, {T_STRING}, T_BYTES, to_bytes},
    {"bool", GLOBAL, {T_BOOL}, T_BOOL, cel_identity},
    {"bool", GLOBAL, {T_STRING}, T_BOOL, to_bool},
    {"type", GLOBAL, {T_A}, &CEL_TYPE_TYPE, type_of},
    {"dyn", GLOBAL, {T_A}, T_DYN, cel_identity},
    {0},
};
