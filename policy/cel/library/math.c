/* The math extension. */
#include <math.h>

#include "policy/cel/eval/functions.h"

/* The variant is the order that an item must have to the best so far. */
static CelValue extreme(const Call *call)
{
    const CelValue *list = &call->args[0];
    if (list->list.count == 0)
        return CEL_ERROR_OF("math.least() and math.greatest() require at least one number");
    const CelValue *best = &list->list.items[0];
    for (size_t i = 0; i < list->list.count && cel_spend(call->run, 1); i++) {
        const CelValue *item = &list->list.items[i];
        if (!cel_is_number(item->kind))
            return CEL_NO_OVERLOAD;
        const Order order = cel_compare(call->run, item, best);
        if (order == ORDER_NAN && i > 0)
            return CEL_ERROR_OF("NaN values cannot be ordered");
        if ((int)order == call->variant)
            best = item;
    }
    return *best;
}

enum {
    CEIL,
    FLOOR,
    ROUND,
    TRUNC,
    SQRT,
    FABS
};

static CelValue from_c_library(const Call *call)
{
    static double (*const FUNCTIONS[])(double) = {
        [CEIL] = ceil, [FLOOR] = floor, [ROUND] = round, [TRUNC] = trunc, [SQRT] = sqrt, [FABS] = fabs};
    return cel_double(FUNCTIONS[call->variant](cel_as_double(&call->args[0])));
}

static CelValue is_infinite(const Call *call)
{
    return cel_bool(isinf(call->args[0].real) != 0);
}

static CelValue is_nan(const Call *call)
{
    return cel_bool(isnan(call->args[0].real) != 0);
}

static CelValue is_finite(const Call *call)
{
    return cel_bool(isfinite(call->args[0].real) != 0);
}

static CelValue int_abs(const Call *call)
{
    const int64_t number = call->args[0].integer;
    return number == INT64_MIN ? CEL_OVERFLOW : cel_int(number < 0 ? -number : number);
}

static CelValue sign(const Call *call)
{
    const CelValue *number = &call->args[0];
    const double real = cel_as_double(number);
    const int result = (real > 0) - (real < 0);
    if (number->kind == CEL_DOUBLE)
        return isnan(real) ? *number : cel_double(result);
    return (CelValue){.kind = number->kind, .integer = result};
}

/* The variant is C's operator. */
static CelValue bitwise(const Call *call)
{
    CelValue result = call->args[0];
    if (call->variant == '&')
        result.natural &= call->args[1].natural;
    else if (call->variant == '|')
        result.natural |= call->args[1].natural;
    else
        result.natural ^= call->variant == '^' ? call->args[1].natural : UINT64_MAX;
    return result;
}

/* Zeroes come in at either end, whatever the sign. */
static CelValue shift(const Call *call)
{
    CelValue result = call->args[0];
    const int64_t bits = call->args[1].integer;
    if (bits < 0)
        return CEL_ERROR_OF("negative offset in a bit shift");
    if (bits >= 64)
        result.natural = 0;
    else
        result.natural = call->variant == '<' ? result.natural << bits : result.natural >> bits;
    return result;
}

const Overload CEL_MATH_FUNCTIONS[] = {
    {"math.least", GLOBAL, {&CEL_LIST_OF_DYN}, T_DYN, extreme, ORDER_LESS},
    {"math.least", GLOBAL, {T_INT}, T_INT, cel_identity},
    {"math.least", GLOBAL, {T_UINT}, T_UINT, cel_identity},
    {"math.least", GLOBAL, {T_DOUBLE}, T_DOUBLE, cel_identity},
    {"math.greatest", GLOBAL, {&CEL_LIST_OF_DYN}, T_DYN, extreme, ORDER_GREATER},
    {"math.greatest", GLOBAL, {T_INT}, T_INT, cel_identity},
    {"math.greatest", GLOBAL, {T_UINT}, T_UINT, cel_identity},
    {"math.greatest", GLOBAL, {T_DOUBLE}, T_DOUBLE, cel_identity},
    {"math.ceil", GLOBAL, {T_DOUBLE}, T_DOUBLE, from_c_library, CEIL},
    {"math.floor", GLOBAL, {T_DOUBLE}, T_DOUBLE, from_c_library, FLOOR},
    {"math.round", GLOBAL, {T_DOUBLE}, T_DOUBLE, from_c_library, ROUND},
    {"math.trunc", GLOBAL, {T_DOUBLE}, T_DOUBLE, from_c_library, TRUNC},
    {"math.sqrt", GLOBAL, {T_DOUBLE}, T_DOUBLE, from_c_library, SQRT},
    {"math.sqrt", GLOBAL, {T_INT}, T_DOUBLE, from_c_library, SQRT},
    {"math.sqrt", GLOBAL, {T_UINT}, T_DOUBLE, from_c_library, SQRT},
    {"math.isInf", GLOBAL, {T_DOUBLE}, T_BOOL, is_infinite},
    {"math.isNaN", GLOBAL, {T_DOUBLE}, T_BOOL, is_nan},
    {"math.isFinite", GLOBAL, {T_DOUBLE}, T_BOOL, is_finite},
    {"math.abs", GLOBAL, {T_INT}, T_INT, int_abs},
    {"math.abs", GLOBAL, {T_UINT}, T_UINT, cel_identity},
    {"math.abs", GLOBAL, {T_DOUBLE}, T_DOUBLE, from_c_library, FABS},
    {"math.sign", GLOBAL, {T_INT}, T_INT, sign},
    {"math.sign", GLOBAL, {T_UINT}, T_UINT, sign},
    {"math.sign", GLOBAL, {T_DOUBLE}, T_DOUBLE, sign},
    {"math.bitAnd", GLOBAL, {T_INT, T_INT}, T_INT, bitwise, '&'},
    {"math.bitAnd", GLOBAL, {T_UINT, T_UINT}, T_UINT, bitwise, '&'},
    {"math.bitOr", GLOBAL, {T_INT, T_INT}, T_INT, bitwise, '|'},
    {"math.bitOr", GLOBAL, {T_UINT, T_UINT}, T_UINT, bitwise, '|'},
    {"math.bitXor", GLOBAL, {T_INT, T_INT}, T_INT, bitwise, '^'},
    {"math.bitXor", GLOBAL, {T_UINT, T_UINT}, T_UINT, bitwise, '^'},
    {"math.bitNot", GLOBAL, {T_INT}, T_INT, bitwise, '~'},
    {"math.bitNot", GLOBAL, {T_UINT}, T_UINT, bitwise, '~'},
    {"math.bitShiftLeft", GLOBAL, {T_INT, T_INT}, T_INT, shift, '<'},
    {"math.bitShiftLeft", GLOBAL, {T_UINT, T_INT}, T_UINT, shift, '<'},
    {"math.bitShiftRight", GLOBAL, {T_INT, T_INT}, T_INT, shift, '>'},
    {"math.bitShiftRight", GLOBAL, {T_UINT, T_INT}, T_UINT, shift, '>'},
    {0},
};
