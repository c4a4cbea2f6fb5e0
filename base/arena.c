#include "base/arena.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "base/asan_poison.h"
#include "base/invariant.h"

#define ALIGNMENT ((size_t)8)
#define MIN_BLOCK ((size_t)192)
#define MAX_BLOCK ((size_t)64 * 1024)
#define MAX_ALLOCATION (SIZE_MAX / 4)
#define FIRST_CAPACITY 4

typedef struct Block {
    struct Block *next;
    size_t size;
    size_t used;
    char bytes[];
} Block;

typedef struct Deferred {
    struct Deferred *next;
    void (*release)(void *);
    void *resource;
} Deferred;

/* It lives at the start of its own first block. */
struct Arena {
    Block *blocks; /* the first is the one being filled */
    Deferred *deferred;
    size_t size;
    Budget *budget;
    bool has_failed;
};

static bool arena_is_valid(const Arena *arena)
{
    const Block *block = arena->blocks;
    return block->used <= block->size && block->used % ALIGNMENT == 0 && arena->size > block->size &&
           (arena->budget == NULL || arena->budget->used >= arena->size);
}

static size_t padded(size_t size)
{
    return (size + POISONED_GAP + ALIGNMENT - 1) & ~(ALIGNMENT - 1);
}

static Block *block_new(size_t size)
{
    Block *block = malloc(sizeof(Block) + size);
    if (block == NULL)
        return NULL;
    *block = (Block){.size = size};
    ASAN_POISON_MEMORY_REGION(block->bytes, size);
    return block;
}

static void *block_take(Block *block, size_t size)
{
    void *memory = block->bytes + block->used;
    block->used += padded(size);
    ASAN_UNPOISON_MEMORY_REGION(memory, size);
    return memory;
}

Arena *arena_new(size_t expected)
{
    Block *block = expected <= MAX_ALLOCATION ? block_new(padded(sizeof(Arena)) + padded(expected)) : NULL;
    if (block == NULL)
        return NULL;
    Arena *arena = block_take(block, sizeof(Arena));
    *arena = (Arena){.blocks = block, .size = sizeof(Block) + block->size};
    return arena;
}

static bool fits(Budget *budget, size_t bytes)
{
    if (budget == NULL)
        return true;
    budget->is_exceeded |= budget->used > budget->limit || bytes > budget->limit - budget->used;
    return !budget->is_exceeded;
}

static void mark_failed(Arena *arena)
{
    arena->has_failed = true;
    if (arena->budget != NULL)
        arena->budget->has_failed = true;
}

static void count_bytes(Arena *arena, size_t bytes)
{
    arena->size += bytes;
    if (arena->budget != NULL)
        arena->budget->used += bytes;
}

void arena_set_budget(Arena *arena, Budget *budget)
{
    arena->budget = budget;
    budget->used += arena->size;
}

Arena *arena_new_beside(const Arena *other, size_t expected)
{
    Arena *arena = fits(other->budget, expected) ? arena_new(expected) : NULL;
    if (arena != NULL && other->budget != NULL)
        arena_set_budget(arena, other->budget);
    return arena;
}

void arena_waive_budget(Arena *arena)
{
    if (arena->budget != NULL && !arena->budget->is_fixed)
        arena->budget->limit = SIZE_MAX;
}

void arena_free(Arena *arena)
{
    if (arena == NULL)
        return;
    INVARIANT(arena_is_valid(arena));
    for (const Deferred *call = arena->deferred; call != NULL; call = call->next)
        call->release(call->resource);
    if (arena->budget != NULL)
        arena->budget->used -= arena->size;
    for (Block *block = arena->blocks, *next = NULL; block != NULL; block = next) {
        next = block->next;
        ASAN_UNPOISON_MEMORY_REGION(block->bytes, block->size);
        explicit_bzero(block->bytes, block->used);
        free(block);
    }
}

/* Blocks grow with the arena, by halves, so that a small cache entry wastes little. */
static Block *add_block(Arena *arena, size_t needed)
{
    size_t usual = arena->size / 2;
    usual = usual < MIN_BLOCK ? MIN_BLOCK : usual;
    usual = usual > MAX_BLOCK ? MAX_BLOCK : usual;
    const bool for_one_allocation = needed > usual / 2;

    const size_t size = for_one_allocation ? needed : usual;
    if (!fits(arena->budget, sizeof(Block) + size))
        return NULL;
    Block *block = block_new(size);
    if (block == NULL) {
        mark_failed(arena);
        return NULL;
    }
    Block **place = for_one_allocation ? &arena->blocks->next : &arena->blocks;
    block->next = *place;
    *place = block;
    count_bytes(arena, sizeof(Block) + size);
    return block;
}

void *arena_alloc_raw(Arena *arena, size_t size)
{
    INVARIANT(arena_is_valid(arena));
    if (size > MAX_ALLOCATION) {
        mark_failed(arena);
        return NULL;
    }
    Block *block = arena->blocks;
    if (padded(size) > block->size - block->used)
        block = add_block(arena, padded(size));
    return block != NULL ? block_take(block, size) : NULL;
}

void *arena_alloc(Arena *arena, size_t count, size_t size)
{
    size_t total = 0;
    void *memory = arena_alloc_raw(arena, __builtin_mul_overflow(count, size, &total) ? SIZE_MAX : total);
    return memory != NULL ? memset(memory, 0, total) : NULL;
}

void *arena_grow(Arena *arena, void *items, size_t count, size_t *capacity, size_t size)
{
    if (count < *capacity)
        return items;
    const size_t larger = count < FIRST_CAPACITY ? FIRST_CAPACITY : count * 2;
    void *copy = arena_alloc(arena, larger, size);
    if (copy == NULL)
        return NULL;
    if (count > 0)
        memcpy(copy, items, count * size);
    *capacity = larger;
    return copy;
}

Result arena_defer(Arena *arena, void (*release)(void *), void *resource)
{
    Deferred *call = ARENA_NEW(arena, Deferred);
    if (call == NULL) {
        release(resource);
        return OUT_OF_MEMORY;
    }
    *call = (Deferred){arena->deferred, release, resource};
    arena->deferred = call;
    return OK;
}

void *arena_find_deferred(const Arena *arena, void (*release)(void *))
{
    const Deferred *call = arena->deferred;
    while (call != NULL && call->release != release)
        call = call->next;
    return call != NULL ? call->resource : NULL;
}

void arena_charge(Arena *arena, size_t bytes)
{
    (void)fits(arena->budget, bytes);
    count_bytes(arena, bytes);
}

size_t arena_size(const Arena *arena)
{
    return arena->size;
}

Result arena_check(const Arena *arena)
{
    const Budget *budget = arena->budget;
    ENSURE(budget == NULL || !budget->is_exceeded, ERR_TOO_LARGE, "the budget of memory is used up");
    return arena->has_failed || (budget != NULL && budget->has_failed) ? OUT_OF_MEMORY : OK;
}
