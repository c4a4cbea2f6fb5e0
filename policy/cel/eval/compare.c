/*
 * Equality and order. Values can share their parts, so a small one may be vast to walk: every step counts towards the
 * run's cost.
 */
#include <math.h>
#include <stdlib.h>

#include "policy/cel/eval/run.h"

#define KEYS_PER_STEP 8

#define ORDER_OF(a, b) ((a) < (b) ? ORDER_LESS : (a) > (b) ? ORDER_GREATER : ORDER_SAME)

static Order compare_numbers(const CelValue *a, const CelValue *b)
{
    if (a->kind == CEL_DOUBLE || b->kind == CEL_DOUBLE) {
        const double left = cel_as_double(a);
        const double right = cel_as_double(b);
        return isunordered(left, right) ? ORDER_NAN : ORDER_OF(left, right);
    }
    const bool a_negative = a->kind == CEL_INT && a->integer < 0;
    const bool b_negative = b->kind == CEL_INT && b->integer < 0;
    if (a_negative != b_negative)
        return a_negative ? ORDER_LESS : ORDER_GREATER;
    return ORDER_OF(a->natural, b->natural); /* two's complement keeps the order within one sign */
}

static Order compare_texts(Run *run, Str a, Str b)
{
    if (!cel_spend(run, (a.len < b.len ? a.len : b.len) / BYTES_PER_STEP))
        return ORDER_SAME;
    const int difference = str_compare(a, b);
    return ORDER_OF(difference, 0);
}

Order cel_compare(Run *run, const CelValue *a, const CelValue *b)
{
    if (cel_is_number(a->kind) && cel_is_number(b->kind))
        return compare_numbers(a, b);
    if (a->kind != b->kind)
        return ORDER_NONE;
    switch (a->kind) {
    case CEL_BOOL:
        return ORDER_OF(a->truth, b->truth);
    case CEL_STRING:
    case CEL_BYTES:
        return compare_texts(run, a->text, b->text);
    case CEL_DURATION:
        return ORDER_OF(a->duration, b->duration);
    case CEL_TIMESTAMP:
        if (a->timestamp.seconds != b->timestamp.seconds)
            return ORDER_OF(a->timestamp.seconds, b->timestamp.seconds);
        return ORDER_OF(a->timestamp.nanos, b->timestamp.nanos);
    default:
        return ORDER_NONE;
    }
}

static bool equal_texts(Run *run, Str a, Str b)
{
    return a.len == b.len && cel_spend(run, a.len / BYTES_PER_STEP) && str_eq(a, b);
}

static bool equal_items(Run *run, const CelValue *a, const CelValue *b, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (!cel_spend(run, 1) || !cel_equal(run, &a[i], &b[i]))
            return false;
    }
    return true;
}

static bool equal_maps(Run *run, const CelValue *a, const CelValue *b)
{
    for (size_t i = 0; i < a->map.count; i++) {
        const CelEntry *other = cel_map_find(run, b, &a->map.entries[i].key);
        if (other == NULL || !cel_equal(run, &a->map.entries[i].value, &other->value))
            return false;
    }
    return true;
}

static bool equal_messages(Run *run, const CelValue *a, const CelValue *b)
{
    if (a->message.fields == NULL || b->message.fields == NULL)
        return cel_is_zero(*a) && cel_is_zero(*b);
    return equal_items(run, a->message.fields, b->message.fields, a->message.type->field_count);
}

static bool equal_parts(Run *run, const CelValue *a, const CelValue *b)
{
    switch (a->kind) {
    case CEL_LIST:
        return a->list.count == b->list.count && equal_items(run, a->list.items, b->list.items, a->list.count);
    case CEL_MAP:
        return a->map.count == b->map.count && equal_maps(run, a, b);
    case CEL_MESSAGE:
        return a->message.type == b->message.type && equal_messages(run, a, b);
    default:
        if (a->optional == NULL || b->optional == NULL)
            return a->optional == b->optional;
        return cel_equal(run, a->optional, b->optional);
    }
}

bool cel_equal(Run *run, const CelValue *a, const CelValue *b)
{
    if (a->kind == CEL_STRING || a->kind == CEL_BYTES || a->kind == CEL_TYPE)
        return a->kind == b->kind && equal_texts(run, a->text, b->text);
    if (cel_is_ordered(a->kind))
        return cel_compare(run, a, b) == ORDER_SAME;
    if (a->kind != b->kind || a->kind == CEL_NULL)
        return a->kind == b->kind;
    if (!cel_descend(run))
        return false;
    const bool equal = equal_parts(run, a, b);
    cel_ascend(run);
    return equal;
}

bool cel_list_has(Run *run, const CelValue *list, const CelValue *item)
{
    for (size_t i = 0; i < list->list.count && cel_spend(run, 1); i++) {
        if (cel_equal(run, &list->list.items[i], item))
            return true;
    }
    return false;
}

/* Maps are small as a rule, and then a scan that compares lengths first is quicker than hashing would be. */
const CelEntry *cel_map_find(Run *run, const CelValue *map, const CelValue *key)
{
    if (!cel_spend(run, 1 + map->map.count / KEYS_PER_STEP))
        return NULL;
    const bool by_text = key->kind == CEL_STRING;
    for (size_t i = 0; i < map->map.count; i++) {
        const CelValue *other = &map->map.entries[i].key;
        if (by_text ? other->kind == CEL_STRING && equal_texts(run, other->text, key->text)
                    : cel_equal(run, other, key))
            return &map->map.entries[i];
    }
    return NULL;
}

/* A total order, as qsort needs: NaN comes first. */
static int compare_keys(const void *left, const void *right, void *run)
{
    const CelValue *a = &((const CelEntry *)left)->key;
    const CelValue *b = &((const CelEntry *)right)->key;
    const Order order = cel_compare(run, a, b);
    if (order == ORDER_NAN)
        return (isnan(b->real) != 0) - (isnan(a->real) != 0);
    return (int)order - ORDER_SAME;
}

bool cel_sort_entries(Run *run, CelEntry *entries, size_t count)
{
    if (!cel_spend(run, count * (size_t)ceil(log2((double)count + 1))))
        return false;
    qsort_r(entries, count, sizeof *entries, compare_keys, run);
    return true;
}

CelValue cel_sort(Run *run, CelEntry *entries, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (!cel_is_ordered(entries[i].key.kind))
            return CEL_ERROR_OF("list elements must be comparable");
        if (entries[i].key.kind != entries[0].key.kind)
            return CEL_ERROR_OF("list elements must have the same type");
    }
    CelValue *items = CEL_ARRAY(run, CelValue, count);
    if (items == NULL || !cel_sort_entries(run, entries, count))
        return CEL_STOPPED;
    for (size_t i = 0; i < count; i++)
        items[i] = entries[i].value;
    return cel_list(items, count);
}
