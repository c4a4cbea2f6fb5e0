/* A hash table from strings to pointers, in an arena. All zeroes is an empty map. Keys are borrowed, and hashed
 * under a secret of the process, so chosen keys cannot make it slow. */
#pragma once

#include "base/str.h"

typedef struct {
    Str key;
    void *value; /* NULL in a free slot */
    uint64_t hash;
} StrMapSlot;

typedef struct {
    StrMapSlot *slots;
    size_t capacity;
    size_t count;
} StrMap;

/* The hash that the map uses, for other tables. It differs from one process to the next. */
uint64_t str_hash(Str key);

/* NULL when absent. */
void *strmap_get(const StrMap *map, Str key);

/* Adds or replaces. `value` is not NULL. */
RESULT strmap_put(Arena *arena, StrMap *map, Str key, void *value);
