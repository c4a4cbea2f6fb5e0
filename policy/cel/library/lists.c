/* The lists and sets extensions. */
#include "policy/cel/eval/functions.h"

static const CelType LIST_OF_LISTS = CEL_LIST_OF(T_LIST);
static const CelType LIST_OF_INTS = CEL_LIST_OF(T_INT);

bool cel_push(Run *run, ListBuilder *list, CelValue item)
{
    if (!cel_spend(run, 1) || (list->count == list->capacity && !cel_has_room(run, 2 * list->count * sizeof item)))
        return false;
    CelValue *items = arena_grow(run->arena, list->items, list->count, &list->capacity, sizeof item);
    if (items == NULL)
        return false;
    list->items = items;
    items[list->count++] = item;
    return true;
}

static CelValue range(const Call *call)
{
    const int64_t count = call->args[0].integer;
    if (count < 0)
        return CEL_ERROR_OF("lists.range: size must be non-negative");
    CelValue *items = CEL_ARRAY(call->run, CelValue, (size_t)count);
    if (items == NULL)
        return CEL_STOPPED;
    for (int64_t i = 0; i < count; i++)
        items[i] = cel_int(i);
    return cel_list(items, (size_t)count);
}

static CelValue slice(const Call *call)
{
    const int64_t from = call->args[1].integer;
    const int64_t to = call->args[2].integer;
    if (from < 0 || from > to || (uint64_t)to > call->args[0].list.count)
        return CEL_ERROR_OF("cannot slice: the range is not within the list");
    return cel_list(from < to ? call->args[0].list.items + from : NULL, (size_t)(to - from));
}

static void flatten_into(Run *run, ListBuilder *out, const CelValue *list, int64_t levels)
{
    if (!cel_descend(run))
        return;
    for (size_t i = 0; i < list->list.count && run->steps_left >= 0; i++) {
        const CelValue *item = &list->list.items[i];
        if (item->kind == CEL_LIST && levels > 0)
            flatten_into(run, out, item, levels - 1);
        else
            cel_push(run, out, *item);
    }
    cel_ascend(run);
}

static CelValue flatten(const Call *call)
{
    const int64_t levels = call->count > 1 ? call->args[1].integer : 1;
    if (levels < 0)
        return CEL_ERROR_OF("level must be non-negative");
    ListBuilder flat = {0};
    flatten_into(call->run, &flat, &call->args[0], levels);
    return cel_list(flat.items, flat.count);
}

static CelValue reverse(const Call *call)
{
    const size_t count = call->args[0].list.count;
    CelValue *items = CEL_ARRAY(call->run, CelValue, count);
    if (items == NULL)
        return CEL_STOPPED;
    for (size_t i = 0; i < count; i++)
        items[i] = call->args[0].list.items[count - 1 - i];
    return cel_list(items, count);
}

static CelValue distinct(const Call *call)
{
    const CelValue *list = &call->args[0];
    ListBuilder kept = {0};
    for (size_t i = 0; i < list->list.count && call->run->steps_left >= 0; i++) {
        const CelValue so_far = cel_list(kept.items, kept.count);
        if (!cel_list_has(call->run, &so_far, &list->list.items[i]))
            cel_push(call->run, &kept, list->list.items[i]);
    }
    return cel_list(kept.items, kept.count);
}

static CelValue sort(const Call *call)
{
    const CelValue *list = &call->args[0];
    CelEntry *entries = CEL_ARRAY(call->run, CelEntry, list->list.count);
    if (entries == NULL)
        return CEL_STOPPED;
    for (size_t i = 0; i < list->list.count; i++)
        entries[i] = (CelEntry){list->list.items[i], list->list.items[i]};
    return cel_sort(call->run, entries, list->list.count);
}

/* Whether any of the `items` is in the `set`, or, if not `wanted_in`, is missing from it. */
static bool any_item(Run *run, const CelValue *items, bool wanted_in, const CelValue *set)
{
    for (size_t i = 0; i < items->list.count && cel_spend(run, 1); i++) {
        if (cel_list_has(run, set, &items->list.items[i]) == wanted_in)
            return true;
    }
    return false;
}

static CelValue contains(const Call *call)
{
    return cel_bool(!any_item(call->run, &call->args[1], false, &call->args[0]));
}

static CelValue equivalent(const Call *call)
{
    return cel_bool(contains(call).truth && !any_item(call->run, &call->args[0], false, &call->args[1]));
}

static CelValue intersects(const Call *call)
{
    return cel_bool(any_item(call->run, &call->args[0], true, &call->args[1]));
}

const Overload CEL_LIST_FUNCTIONS[] = {
    {"lists.range", GLOBAL, {T_INT}, &LIST_OF_INTS, range},
    {"slice", METHOD, {T_LIST, T_INT, T_INT}, T_LIST, slice},
    {"flatten", METHOD, {&LIST_OF_LISTS}, T_LIST, flatten},
    {"flatten", METHOD, {&CEL_LIST_OF_DYN, T_INT}, &CEL_LIST_OF_DYN, flatten},
    {"reverse", METHOD, {T_LIST}, T_LIST, reverse},
    {"distinct", METHOD, {T_LIST}, T_LIST, distinct},
    {"sort", METHOD, {&CEL_LIST_OF_ORDERED}, &CEL_LIST_OF_ORDERED, sort},
    {"sets.contains", GLOBAL, {T_LIST, T_LIST}, T_BOOL, contains},
    {"sets.equivalent", GLOBAL, {T_LIST, T_LIST}, T_BOOL, equivalent},
    {"sets.intersects", GLOBAL, {T_LIST, T_LIST}, T_BOOL, intersects},
    {0},
};
