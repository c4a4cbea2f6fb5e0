/* The functions on optionals. `or`, `orValue`, `optMap` and `optFlatMap` are lazy, and so nodes of their own. */
#include "policy/cel/eval/functions.h"

static const CelType LIST_OF_OPTIONALS = CEL_LIST_OF(T_OPTIONAL);

static CelValue of(const Call *call)
{
    return cel_some(call->run, &call->args[0]);
}

static CelValue of_non_zero(const Call *call)
{
    return cel_is_zero(call->args[0]) ? cel_optional(NULL) : of(call);
}

static CelValue none(UNUSED const Call *call)
{
    return cel_optional(NULL);
}

static CelValue has_value(const Call *call)
{
    return cel_bool(call->args[0].optional != NULL);
}

static CelValue value(const Call *call)
{
    const CelValue *inside = call->args[0].optional;
    return inside != NULL ? *inside : CEL_ERROR_OF("optional.none() dereference");
}

/* The variant is true for the last. */
static CelValue end_of_list(const Call *call)
{
    const CelValue *list = &call->args[0];
    return cel_optional(list->list.count > 0 ? &list->list.items[call->variant ? list->list.count - 1 : 0] : NULL);
}

static CelValue unwrap(const Call *call)
{
    const CelValue *list = &call->args[0];
    ListBuilder present = {0};
    for (size_t i = 0; i < list->list.count && cel_spend(call->run, 1); i++) {
        const CelValue *item = &list->list.items[i];
        if (item->kind != CEL_OPTIONAL)
            return CEL_NO_OVERLOAD;
        if (item->optional != NULL)
            cel_push(call->run, &present, *item->optional);
    }
    return cel_list(present.items, present.count);
}

const Overload CEL_OPTIONAL_FUNCTIONS[] = {
    {"optional.of", GLOBAL, {T_A}, T_OPTIONAL, of},
    {"optional.ofNonZeroValue", GLOBAL, {T_A}, T_OPTIONAL, of_non_zero},
    {"optional.none", GLOBAL, {NULL}, T_OPTIONAL, none},
    {"optional.unwrap", GLOBAL, {&LIST_OF_OPTIONALS}, T_LIST, unwrap},
    {"unwrapOpt", METHOD, {&LIST_OF_OPTIONALS}, T_LIST, unwrap},
    {"hasValue", METHOD, {T_OPTIONAL}, T_BOOL, has_value},
    {"value", METHOD, {T_OPTIONAL}, T_A, value},
    {"first", METHOD, {T_LIST}, T_OPTIONAL, end_of_list, false},
    {"last", METHOD, {T_LIST}, T_OPTIONAL, end_of_list, true},
    {0},
};
