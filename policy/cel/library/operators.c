/* Arithmetic, comparison, membership and size. A variant is the operator's character unless it says otherwise. */
#include "policy/cel/eval/functions.h"
#include "policy/cel/eval/time.h"

#define DIVISION_BY_ZERO CEL_ERROR_OF("division by zero")
#define MODULUS_BY_ZERO CEL_ERROR_OF("modulus by zero")

static CelValue int_arithmetic(const Call *call)
{
    const int64_t a = call->args[0].integer;
    const int64_t b = call->args[1].integer;
    CelValue result = {.kind = call->args[0].kind}; /* an int or a duration */
    switch (call->variant) {
    case '+':
        return __builtin_add_overflow(a, b, &result.integer) ? CEL_OVERFLOW : result;
    case '-':
        return __builtin_sub_overflow(a, b, &result.integer) ? CEL_OVERFLOW : result;
    case '*':
        return __builtin_mul_overflow(a, b, &result.integer) ? CEL_OVERFLOW : result;
    default:
        if (b == 0)
            return call->variant == '/' ? DIVISION_BY_ZERO : MODULUS_BY_ZERO;
        if (a == INT64_MIN && b == -1)
            return CEL_OVERFLOW;
        return cel_int(call->variant == '/' ? a / b : a % b);
    }
}

static CelValue uint_arithmetic(const Call *call)
{
    const uint64_t a = call->args[0].natural;
    const uint64_t b = call->args[1].natural;
    uint64_t result;
    switch (call->variant) {
    case '+':
        return __builtin_add_overflow(a, b, &result) ? CEL_UNSIGNED_OVERFLOW : cel_uint(result);
    case '-':
        return __builtin_sub_overflow(a, b, &result) ? CEL_UNSIGNED_OVERFLOW : cel_uint(result);
    case '*':
        return __builtin_mul_overflow(a, b, &result) ? CEL_UNSIGNED_OVERFLOW : cel_uint(result);
    case '/':
        return b == 0 ? DIVISION_BY_ZERO : cel_uint(a / b);
    default:
        return b == 0 ? MODULUS_BY_ZERO : cel_uint(a % b);
    }
}

static CelValue double_arithmetic(const Call *call)
{
    const double a = call->args[0].real;
    const double b = call->args[1].real;
    switch (call->variant) {
    case '+':
        return cel_double(a + b);
    case '-':
        return cel_double(a - b);
    case '*':
        return cel_double(a * b);
    default:
        return cel_double(a / b);
    }
}

static CelValue negate(const Call *call)
{
    const CelValue *number = &call->args[0];
    if (number->kind == CEL_DOUBLE)
        return cel_double(-number->real);
    return number->integer == INT64_MIN ? CEL_OVERFLOW : cel_int(-number->integer);
}

static CelValue invert(const Call *call)
{
    return cel_bool(!call->args[0].truth);
}

static void *concatenate(Run *run, const void *a, size_t a_size, const void *b, size_t b_size)
{
    char *joined = CEL_ARRAY(run, char, a_size + b_size);
    if (joined != NULL) {
        memcpy(joined, a, a_size);
        memcpy(joined + a_size, b, b_size);
    }
    return joined;
}

static CelValue join_texts(const Call *call)
{
    const Str a = call->args[0].text;
    const Str b = call->args[1].text;
    if (a.len == 0 || b.len == 0)
        return call->args[a.len == 0];
    const char *joined = concatenate(call->run, a.ptr, a.len, b.ptr, b.len);
    return joined != NULL ? (CelValue){.kind = call->args[0].kind, .text = {joined, a.len + b.len}} : CEL_STOPPED;
}

static CelValue join_lists(const Call *call)
{
    const size_t a = call->args[0].list.count;
    const size_t b = call->args[1].list.count;
    if (a == 0 || b == 0)
        return call->args[a == 0];
    const CelValue *joined = concatenate(call->run, call->args[0].list.items, a * sizeof(CelValue),
                                         call->args[1].list.items, b * sizeof(CelValue));
    return joined != NULL ? cel_list(joined, a + b) : CEL_STOPPED;
}

static CelValue shift_timestamp(const Call *call)
{
    const size_t first = call->args[0].kind == CEL_TIMESTAMP ? 0 : 1;
    const CelValue *start = &call->args[first];
    const Duration by = call->args[1 - first].duration;
    const int64_t sign = call->variant == '-' ? -1 : 1;
    CelValue shifted =
        cel_timestamp(start->timestamp.seconds + sign * (by / SECOND), start->timestamp.nanos + sign * (by % SECOND));
    if (shifted.kind == CEL_TIMESTAMP)
        shifted.timestamp.offset = start->timestamp.offset;
    return shifted;
}

static CelValue time_between(const Call *call)
{
    return cel_duration_of(call->args[0].timestamp.seconds - call->args[1].timestamp.seconds,
                           call->args[0].timestamp.nanos - call->args[1].timestamp.nanos);
}

/* The variant is the result for equal operands. */
static CelValue equate(const Call *call)
{
    return cel_bool(cel_equal(call->run, &call->args[0], &call->args[1]) == call->variant);
}

/* The variant has a bit for each order that gives true. */
static CelValue relate(const Call *call)
{
    const Order order = cel_compare(call->run, &call->args[0], &call->args[1]);
    return order == ORDER_NONE ? CEL_NO_OVERLOAD : cel_bool((call->variant >> order & 1) != 0);
}

static CelValue in_list(const Call *call)
{
    return cel_bool(cel_list_has(call->run, &call->args[1], &call->args[0]));
}

static CelValue in_map(const Call *call)
{
    return cel_bool(cel_map_find(call->run, &call->args[1], &call->args[0]) != NULL);
}

static CelValue size(const Call *call)
{
    const CelValue *value = &call->args[0];
    if (value->kind == CEL_LIST || value->kind == CEL_MAP)
        return cel_int((int64_t)(value->kind == CEL_LIST ? value->list.count : value->map.count));
    return cel_int((int64_t)(value->kind == CEL_STRING ? cel_count_code_points(value->text) : value->text.len));
}

const Overload CEL_OPERATORS[] = {
    {"_+_", GLOBAL, {T_STRING, T_STRING}, T_STRING, join_texts},
    {"_+_", GLOBAL, {T_LIST, T_LIST}, T_LIST, join_lists},
    {"_+_", GLOBAL, {T_INT, T_INT}, T_INT, int_arithmetic, '+'},
    {"_+_", GLOBAL, {T_UINT, T_UINT}, T_UINT, uint_arithmetic, '+'},
    {"_+_", GLOBAL, {T_DOUBLE, T_DOUBLE}, T_DOUBLE, double_arithmetic, '+'},
    {"_+_", GLOBAL, {T_BYTES, T_BYTES}, T_BYTES, join_texts},
    {"_+_", GLOBAL, {T_DURATION, T_DURATION}, T_DURATION, int_arithmetic, '+'},
    {"_+_", GLOBAL, {T_TIMESTAMP, T_DURATION}, T_TIMESTAMP, shift_timestamp, '+'},
    {"_+_", GLOBAL, {T_DURATION, T_TIMESTAMP}, T_TIMESTAMP, shift_timestamp, '+'},
    {"_-_", GLOBAL, {T_INT, T_INT}, T_INT, int_arithmetic, '-'},
    {"_-_", GLOBAL, {T_UINT, T_UINT}, T_UINT, uint_arithmetic, '-'},
    {"_-_", GLOBAL, {T_DOUBLE, T_DOUBLE}, T_DOUBLE, double_arithmetic, '-'},
    {"_-_", GLOBAL, {T_DURATION, T_DURATION}, T_DURATION, int_arithmetic, '-'},
    {"_-_", GLOBAL, {T_TIMESTAMP, T_DURATION}, T_TIMESTAMP, shift_timestamp, '-'},
    {"_-_", GLOBAL, {T_TIMESTAMP, T_TIMESTAMP}, T_DURATION, time_between},
    {"_*_", GLOBAL, {T_INT, T_INT}, T_INT, int_arithmetic, '*'},
    {"_*_", GLOBAL, {T_UINT, T_UINT}, T_UINT, uint_arithmetic, '*'},
    {"_*_", GLOBAL, {T_DOUBLE, T_DOUBLE}, T_DOUBLE, double_arithmetic, '*'},
    {"_/_", GLOBAL, {T_INT, T_INT}, T_INT, int_arithmetic, '/'},
    {"_/_", GLOBAL, {T_UINT, T_UINT}, T_UINT, uint_arithmetic, '/'},
    {"_/_", GLOBAL, {T_DOUBLE, T_DOUBLE}, T_DOUBLE, double_arithmetic, '/'},
    {"_%_", GLOBAL, {T_INT, T_INT}, T_INT, int_arithmetic, '%'},
    {"_%_", GLOBAL, {T_UINT, T_UINT}, T_UINT, uint_arithmetic, '%'},
    {"-_", GLOBAL, {T_INT}, T_INT, negate},
    {"-_", GLOBAL, {T_DOUBLE}, T_DOUBLE, negate},
    {"!_", GLOBAL, {T_BOOL}, T_BOOL, invert},
    {"_==_", GLOBAL, {T_A, T_A}, T_BOOL, equate, true},
    {"_!=_", GLOBAL, {T_A, T_A}, T_BOOL, equate, false},
    {"_<_", GLOBAL, {T_ORDERED, T_ORDERED}, T_BOOL, relate, 1 << ORDER_LESS},
    {"_<=_", GLOBAL, {T_ORDERED, T_ORDERED}, T_BOOL, relate, 1 << ORDER_LESS | 1 << ORDER_SAME},
    {"_>_", GLOBAL, {T_ORDERED, T_ORDERED}, T_BOOL, relate, 1 << ORDER_GREATER},
    {"_>=_", GLOBAL, {T_ORDERED, T_ORDERED}, T_BOOL, relate, 1 << ORDER_GREATER | 1 << ORDER_SAME},
    {"@in", GLOBAL, {T_A, T_MAP}, T_BOOL, in_map},
    {"@in", GLOBAL, {T_A, T_LIST}, T_BOOL, in_list},
    {"size", EITHER, {T_LIST}, T_INT, size},
    {"size", EITHER, {T_STRING}, T_INT, size},
    {"size", EITHER, {T_MAP}, T_INT, size},
    {"size", EITHER, {T_BYTES}, T_INT, size},
    {0},
};
