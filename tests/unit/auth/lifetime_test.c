#include <criterion/criterion.h>

#include "auth/lease/lifetime.h"

#define START (1000 * HOUR + 900 * MILLISECOND)

static LifetimeRules rules_from_start(void)
{
    return (LifetimeRules){.issued = START, .mount_default_ttl = HOUR, .mount_max_ttl = 10 * HOUR};
}

Test(lifetime, a_grant_is_never_zero_and_never_passes_the_maximum)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    LifetimeRules rules = rules_from_start();
    rules.max_ttl = 3 * SECOND;
    const Time end = START + rules.max_ttl;
    for (Time now = START; now < end + SECOND; now += 50 * MILLISECOND) {
        Lifetime lifetime;
        if (failed(lifetime_grant(arena, &rules, now, &lifetime))) {
            cr_assert_gt(now, end - SECOND);
            continue;
        }
        cr_assert_gt(lifetime_seconds(lifetime.ttl), 0);
        cr_assert(lifetime.expires > now && lifetime.expires <= end);
    }
}

Test(lifetime, a_period_outlasts_the_maximum_but_not_an_explicit_one)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    LifetimeRules rules = rules_from_start();
    rules.period = 2 * HOUR;
    Lifetime lifetime;
    cr_assert_not(failed(lifetime_grant(arena, &rules, START + 100 * HOUR, &lifetime)));
    cr_assert_eq(lifetime.ttl, 2 * HOUR);

    rules.explicit_max_ttl = 101 * HOUR;
    cr_assert_not(failed(lifetime_grant(arena, &rules, START + 100 * HOUR, &lifetime)));
    cr_assert_eq(lifetime.ttl, HOUR);
    cr_assert(failed(lifetime_grant(arena, &rules, START + 101 * HOUR, &lifetime)));
}

Test(lifetime, the_longest_durations_do_not_overflow)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    const LifetimeRules rules = {.issued = START, .ttl = INT64_MAX, .mount_max_ttl = INT64_MAX};
    Lifetime lifetime;
    cr_assert_not(failed(lifetime_grant(arena, &rules, START, &lifetime)));
    cr_assert_eq(lifetime.expires, INT64_MAX);
}

Test(lifetime, a_negative_duration_is_refused)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    LifetimeRules rules = rules_from_start();
    rules.explicit_max_ttl = -SECOND;
    Lifetime lifetime;
    cr_assert_eq(lifetime_grant(arena, &rules, START, &lifetime).kind, ERR_INVALID);
}
