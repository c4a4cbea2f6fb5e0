#include "base/strlist.h"

#include <stdlib.h>

#include "base/buf.h"

void strlist_add(Arena *arena, StrList *list, Str item)
{
    Str *items = arena_grow(arena, list->items, list->count, &list->capacity, sizeof(Str));
    if (items == NULL)
        return;
    list->items = items;
    items[list->count++] = item;
}

void strlist_add_all(Arena *arena, StrList *list, StrList more)
{
    STRLIST_EACH (item, more)
        strlist_add(arena, list, *item);
}

void strlist_remove(StrList *list, Str item)
{
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (!str_eq(list->items[i], item))
            list->items[kept++] = list->items[i];
    }
    list->count = kept;
}

static int compare_items(const void *a, const void *b)
{
    return str_compare(*(const Str *)a, *(const Str *)b);
}

void strlist_sort(StrList *list)
{
    if (list->count > 1)
        qsort(list->items, list->count, sizeof(Str), compare_items);
}

void strlist_sort_unique(StrList *list)
{
    strlist_sort(list);
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (kept == 0 || !str_eq(list->items[kept - 1], list->items[i]))
            list->items[kept++] = list->items[i];
    }
    list->count = kept;
}

StrList strlist_copy(Arena *arena, StrList list)
{
    StrList copy = {0};
    strlist_add_all(arena, &copy, list);
    return copy;
}

bool strlist_has(StrList list, Str item)
{
    STRLIST_EACH (other, list) {
        if (str_eq(*other, item))
            return true;
    }
    return false;
}

Str strlist_join(Arena *arena, StrList list, Str separator)
{
    Buf joined = buf_new(arena);
    for (size_t i = 0; i < list.count; i++) {
        buf_add(&joined, i > 0 ? separator : STR_EMPTY);
        buf_add(&joined, list.items[i]);
    }
    return buf_str(&joined);
}

StrList strlist_split(Arena *arena, Str text, char separator)
{
    StrList parts = {0};
    for (Str part; str_next(&text, separator, &part);) {
        if (str_trim(part).len > 0)
            strlist_add(arena, &parts, str_trim(part));
    }
    return parts;
}

size_t strlist_first_after(StrList list, Str item)
{
    size_t first = 0;
    for (size_t end = list.count; first < end;) {
        const size_t middle = first + (end - first) / 2;
        if (str_compare(list.items[middle], item) <= 0)
            first = middle + 1;
        else
            end = middle;
    }
    return first;
}

StrList strlist_difference(Arena *arena, StrList list, StrList others)
{
    StrList left = {0};
    size_t at = 0;
    STRLIST_EACH (item, list) {
        while (at < others.count && str_compare(others.items[at], *item) < 0)
            at++;
        if (at == others.count || !str_eq(others.items[at], *item))
            strlist_add(arena, &left, *item);
    }
    return left;
}
