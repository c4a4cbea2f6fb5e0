#include <criterion/criterion.h>

#include "server/tenancy/rate_counters.h"

DEFINE_CLEANUP(RateCounters, rate_counters_free)

static RateCounters *new_counters(void)
{
    RateCounters *counters = NULL;
    cr_assert(!failed(rate_counters_new(&counters)));
    return counters;
}

Test(rate_counters, each_key_has_its_own_window_which_opens_with_its_first_request)
{
    SCOPED(rate_counters_free) RateCounters *counters = new_counters();
    const Rate rate = {.requests = 2, .interval = MINUTE};
    cr_assert_eq(rate_counters_take(counters, STR("a"), rate, HOUR).remaining, 1);
    cr_assert(rate_counters_take(counters, STR("a"), rate, HOUR + SECOND).allowed);
    cr_assert(rate_counters_take(counters, STR("b"), rate, HOUR + SECOND).allowed);
    const RateVerdict refused = rate_counters_take(counters, STR("a"), rate, HOUR + MINUTE - 1);
    cr_assert(!refused.allowed && refused.until_reset == 1);
    cr_assert(rate_counters_take(counters, STR("a"), rate, HOUR + MINUTE).allowed);
}

Test(rate_counters, a_block_runs_from_the_first_refusal_and_is_not_extended)
{
    SCOPED(rate_counters_free) RateCounters *counters = new_counters();
    const Rate rate = {.requests = 1, .interval = MINUTE, .block = HOUR};
    cr_assert(rate_counters_take(counters, STR("a"), rate, 0).allowed);
    cr_assert(!rate_counters_take(counters, STR("a"), rate, SECOND).allowed);
    cr_assert(!rate_counters_take(counters, STR("a"), rate, HOUR).allowed);
    cr_assert(rate_counters_take(counters, STR("a"), rate, HOUR + SECOND).allowed);
}

Test(rate_counters, a_flood_of_other_clients_does_not_lift_a_long_block)
{
    SCOPED(rate_counters_free) RateCounters *counters = new_counters();
    const Rate rate = {.requests = 1, .interval = MINUTE, .block = HOUR};
    cr_assert(rate_counters_take(counters, STR("a"), rate, 0).allowed);
    cr_assert(!rate_counters_take(counters, STR("a"), rate, 0).allowed);
    size_t allowed = 0;
    for (size_t i = 0; i < 3 * (size_t)RATE_COUNTER_SLOTS; i++)
        allowed += rate_counters_take(counters, str_bytes(&i, sizeof i), rate, SECOND).allowed;
    cr_assert_eq(allowed, 3 * (size_t)RATE_COUNTER_SLOTS);
    cr_assert(!rate_counters_take(counters, STR("a"), rate, SECOND).allowed);
}
