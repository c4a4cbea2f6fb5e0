/* A growing list of strings. All zeroes is an empty list; the strings are borrowed, not copied. */
#pragma once

#include "base/str.h"

typedef struct {
    Str *items;
    size_t count;
    size_t capacity;
} StrList;

#define STRLIST_EACH(item, list) \
    for (const Str *item = (list).items; item != NULL && item < (list).items + (list).count; item++)

/* Changes the list's array in place: take strlist_copy of a list that a cached record owns first. */
void strlist_add(Arena *arena, StrList *list, Str item);
void strlist_add_all(Arena *arena, StrList *list, StrList more);
void strlist_remove(StrList *list, Str item);
void strlist_sort(StrList *list);
/* Sorts and drops repeats. */
void strlist_sort_unique(StrList *list);

StrList strlist_copy(Arena *arena, StrList list);
bool strlist_has(StrList list, Str item);
Str strlist_join(Arena *arena, StrList list, Str separator);
/* The parts between separators, trimmed of white space; empty parts are left out. */
StrList strlist_split(Arena *arena, Str text, char separator);
/* Where in a sorted list the items that sort after `item` begin. */
size_t strlist_first_after(StrList list, Str item);
/* The items of `list` that are not in `others`. Both are sorted, and so is the result. */
StrList strlist_difference(Arena *arena, StrList list, StrList others);
