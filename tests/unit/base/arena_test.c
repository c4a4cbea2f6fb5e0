/* Budgets of memory. */
#include "tests/unit/checks.h"

#define KIB ((size_t)1024)

Test(budget, arenas_share_it_and_give_back_what_they_held)
{
    Budget budget = {.limit = 100 * KIB};
    SCOPED(arena_free) Arena *first = test_arena();
    arena_set_budget(first, &budget);
    for (int i = 0; i < 10; i++) {
        SCOPED(arena_free) Arena *scratch = arena_new_beside(first, 0);
        cr_assert_not_null(arena_alloc(scratch, 60, KIB));
    }
    cr_assert_eq(budget.used, arena_size(first));

    SCOPED(arena_free) Arena *second = arena_new_beside(first, 0);
    cr_assert_not_null(arena_alloc(first, 60, KIB));
    assert_ok(arena_check(first));
    cr_assert_null(arena_alloc(second, 60, KIB));
    cr_assert_leq(budget.used, budget.limit);
    assert_fails(arena_check(first), ERR_TOO_LARGE);
    cr_assert_null(arena_new_beside(first, 0));
}

Test(budget, a_failure_in_one_arena_shows_in_the_others)
{
    Budget budget = {.limit = SIZE_MAX};
    SCOPED(arena_free) Arena *first = test_arena();
    arena_set_budget(first, &budget);
    SCOPED(arena_free) Arena *second = arena_new_beside(first, 0);
    cr_assert_null(arena_alloc(second, SIZE_MAX, 2));
    assert_fails(arena_check(first), ERR_INTERNAL);
}

Test(budget, memory_that_is_held_elsewhere_counts)
{
    Budget budget = {.limit = 100 * KIB};
    SCOPED(arena_free) Arena *arena = test_arena();
    arena_set_budget(arena, &budget);
    arena_charge(arena, 100 * KIB);
    assert_fails(arena_check(arena), ERR_TOO_LARGE);
}

Test(budget, only_one_that_is_not_fixed_can_be_waived)
{
    for (int is_fixed = 0; is_fixed < 2; is_fixed++) {
        Budget budget = {.limit = 100 * KIB, .is_fixed = is_fixed};
        SCOPED(arena_free) Arena *arena = test_arena();
        arena_set_budget(arena, &budget);
        arena_waive_budget(arena);
        cr_assert_eq(arena_alloc(arena, 200, KIB) == NULL, is_fixed);
    }
}
