/* Assertions and helpers that unit tests share. */
#pragma once

#include <criterion/criterion.h>

#include "base/strlist.h"

#define assert_ok(call) cr_assert(!failed(call), "%s", error_message())
#define assert_fails(call, error_kind) cr_assert_eq((call).kind, error_kind, "%s", error_message())

#define assert_str(actual, expected)                                                              \
    do {                                                                                          \
        const Str found_ = (actual);                                                              \
        cr_assert(str_is(found_, expected), "\"%.*s\" is not \"%s\"", STR_ARG(found_), expected); \
    } while (0)

/* A seeded number below `bound`, by SplitMix64. */
static inline uint64_t draw(uint64_t *seed, uint64_t bound)
{
    uint64_t mixed = *seed += 0x9e3779b97f4a7c15;
    mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111eb;
    return (mixed ^ (mixed >> 31)) % bound;
}

static inline Arena *test_arena(void)
{
    Arena *arena = arena_new(4096);
    cr_assert_not_null(arena);
    return arena;
}
