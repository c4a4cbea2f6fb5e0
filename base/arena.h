/* Memory that lives as long as its request or cache entry, and is wiped and freed at once.
 *
 * A failed allocation marks the arena for good. Builders of strings, lists and JSON then yield empty values instead
 * of a result each, and whoever owns the arena asks arena_check before anything made in it is committed, cached or
 * sent. One thread at a time may allocate from an arena. */
#pragma once

#include <stddef.h>

#include "base/result.h"
#include "base/scope.h"

typedef struct Arena Arena;

/* An arena whose first block holds about `expected` bytes, or NULL. The caller frees it. */
MUST_USE Arena *arena_new(size_t expected);

/* A limit on the bytes that some arenas hold together. An allocation that would pass it fails, and so does arena_check
 * of each of them, with ERR_TOO_LARGE. Any other failure marks them all too. Its owner may change the limit. One thread
 * at a time may use those arenas. */
typedef struct {
    size_t limit;
    size_t used;
    bool is_exceeded;
    bool has_failed;
    bool is_fixed; /* arena_waive_budget does nothing */
} Budget;

/* Counts what the arena holds and will hold. The budget must last until the arena's deferred calls have run. */
void arena_set_budget(Arena *arena, Budget *budget);

/* As arena_new, but under the budget of `other`, if that has one. */
MUST_USE Arena *arena_new_beside(const Arena *other, size_t expected);

/* Lifts the limit of the arena's budget, for work that must not be refused for the size of what is stored. */
void arena_waive_budget(Arena *arena);

/* Runs the deferred calls, last first, then wipes and frees everything. Takes NULL. */
void arena_free(Arena *arena);
DEFINE_CLEANUP(Arena, arena_free)

/* Zeroed memory for `count` items, aligned to 8 bytes, or NULL. A count of 0 is no failure. */
MUST_USE void *arena_alloc(Arena *arena, size_t count, size_t size);
#define ARENA_NEW(arena, Type) ((Type *)arena_alloc(arena, 1, sizeof(Type)))
#define ARENA_ARRAY(arena, Type, count) ((Type *)arena_alloc(arena, count, sizeof(Type)))

/* The same without the zeroes, for bytes that are written before they are read. */
MUST_USE void *arena_alloc_raw(Arena *arena, size_t size);

/* Returns an array with room for one item more than `count`: `items` itself, or a larger copy, in which case
 * `*capacity` is updated. NULL on failure, leaving `items` as it was. */
MUST_USE void *arena_grow(Arena *arena, void *items, size_t count, size_t *capacity, size_t size);

/* Calls release(resource) when the arena is freed, or at once if this fails. */
RESULT arena_defer(Arena *arena, void (*release)(void *), void *resource);

/* The resource that was last deferred with `release`, or NULL: a way to keep something for as long as the arena. */
void *arena_find_deferred(const Arena *arena, void (*release)(void *));

/* Counts memory held elsewhere on the arena's behalf, such as a parsed key, towards arena_size and the budget. */
void arena_charge(Arena *arena, size_t bytes);

/* The bytes that the arena holds. */
size_t arena_size(const Arena *arena);

/* Fails if any allocation from the arena has, or its budget is exceeded. */
RESULT arena_check(const Arena *arena);
