#include "tests/faults/failing/fault.h"

#include <execinfo.h>
#include <openssl/crypto.h>
#include <stdatomic.h>
#include <stdlib.h>

extern const char __executable_start[];
extern const char etext[];

static Trap own_trap;
Trap *fault_trap = &own_trap;
static _Thread_local unsigned suspensions;

void fault_arm(Fault fault)
{
    fault_trap->kind = fault.kind;
    fault_trap->lasts = fault.lasts;
    fault_trap->calls = 0;
    fault_trap->number = fault.number;
}

bool fault_disarm(void)
{
    const uint64_t number = atomic_exchange(&fault_trap->number, 0);
    return number > 0 && fault_trap->calls >= number;
}

static void note_stack(void)
{
    void *frames[MAX_FRAMES];
    const int count = backtrace(frames, MAX_FRAMES);
    for (int i = 0; i < MAX_FRAMES; i++) {
        const uintptr_t call = i < count ? (uintptr_t)frames[i] - 1 : 0;
        const bool is_ours = call > (uintptr_t)__executable_start && call < (uintptr_t)etext;
        fault_trap->stack[i] = is_ours ? call - (uintptr_t)__executable_start : 0;
    }
}

bool fault_strikes(FaultKind kind)
{
    const uint64_t chosen = fault_trap->number;
    if (chosen == 0 || suspensions > 0 || kind != fault_trap->kind)
        return false;
    const uint64_t number = ++fault_trap->calls;
    if (number == chosen)
        note_stack();
    return fault_trap->lasts ? number >= chosen : number == chosen;
}

void fault_suspend(void)
{
    suspensions++;
}

void fault_resume(void)
{
    suspensions--;
}

Json *fault_stack(Arena *arena)
{
    Json *stack = json_new_array(arena);
    for (int i = 0; i < MAX_FRAMES; i++) {
        if (fault_trap->stack[i] != 0)
            json_push(stack, json_new_int(arena, (int64_t)fault_trap->stack[i]));
    }
    return stack;
}

/* Allocations */

DIVERT(void *, malloc, (size_t size))
{
    return fault_strikes(FAULT_ALLOCATION) ? NULL : __real_malloc(size);
}

DIVERT(void *, calloc, (size_t count, size_t size))
{
    return fault_strikes(FAULT_ALLOCATION) ? NULL : __real_calloc(count, size);
}

DIVERT(void *, aligned_alloc, (size_t alignment, size_t size))
{
    return fault_strikes(FAULT_ALLOCATION) ? NULL : __real_aligned_alloc(alignment, size);
}

DIVERT(void *, sodium_malloc, (size_t size))
{
    return fault_strikes(FAULT_ALLOCATION) ? NULL : __real_sodium_malloc(size);
}

static void *malloc_for_openssl(size_t size, UNUSED const char *file, UNUSED int line)
{
    return fault_strikes(FAULT_OPENSSL) ? NULL : __real_malloc(size);
}

static void *realloc_for_openssl(void *memory, size_t size, UNUSED const char *file, UNUSED int line)
{
    return fault_strikes(FAULT_OPENSSL) ? NULL : realloc(memory, size);
}

static void free_for_openssl(void *memory, UNUSED const char *file, UNUSED int line)
{
    free(memory);
}

__attribute__((constructor(101))) static void divert_openssl(void)
{
    if (CRYPTO_set_mem_functions(malloc_for_openssl, realloc_for_openssl, free_for_openssl) != 1)
        abort();
}

/* Any allocation from an arena may be the one that needs a new block. An impossible size fails as that would. */
DIVERT(void *, arena_alloc_raw, (Arena * arena, size_t size))
{
    return __real_arena_alloc_raw(arena, fault_strikes(FAULT_ALLOCATION) ? SIZE_MAX : size);
}

static bool arena_fails(Arena *arena)
{
    return fault_strikes(FAULT_ALLOCATION) && __real_arena_alloc_raw(arena, SIZE_MAX) == NULL;
}

DIVERT(void *, arena_alloc, (Arena * arena, size_t count, size_t size))
{
    return arena_fails(arena) ? NULL : __real_arena_alloc(arena, count, size);
}

DIVERT(void *, arena_grow, (Arena * arena, void *items, size_t count, size_t *capacity, size_t size))
{
    return count >= *capacity && arena_fails(arena) ? NULL : __real_arena_grow(arena, items, count, capacity, size);
}

DIVERT(Result, arena_defer, (Arena * arena, void (*release)(void *), void *resource))
{
    if (!arena_fails(arena))
        return __real_arena_defer(arena, release, resource);
    release(resource);
    return OUT_OF_MEMORY;
}
