#include "server/http/load_shedding.h"

#include "tests/unit/checks.h"

/* One request a millisecond, each of which has waited for `waited`. */
static int refused_during(Shedder *shedder, Duration *now, Duration length, Duration waited)
{
    int refused = 0;
    for (const Duration end = *now + length; *now < end; *now += MILLISECOND)
        refused += shedder_should_refuse(shedder, waited, *now);
    return refused;
}

Test(shedding, a_burst_is_served_and_a_standing_queue_is_thinned)
{
    Shedder shedder = {0};
    Duration now = MINUTE;
    cr_assert_eq(refused_during(&shedder, &now, SECOND, 900 * MILLISECOND), 0);
    cr_assert_eq(refused_during(&shedder, &now, SECOND, 100 * MILLISECOND), 750);
}

Test(shedding, a_prompt_request_is_served_in_the_midst_of_it)
{
    Shedder shedder = {0};
    Duration now = MINUTE;
    cr_assert_eq(refused_during(&shedder, &now, 2 * SECOND, SECOND), 750);
    cr_assert_eq(refused_during(&shedder, &now, 500 * MILLISECOND, 99 * MILLISECOND), 0);
    cr_assert_eq(refused_during(&shedder, &now, 100 * MILLISECOND, SECOND), 75);
}

Test(shedding, a_calm_second_restores_the_patience)
{
    Shedder shedder = {0};
    Duration now = MINUTE;
    cr_assert_eq(refused_during(&shedder, &now, 2 * SECOND, SECOND), 750);
    cr_assert_eq(refused_during(&shedder, &now, 1001 * MILLISECOND, 0), 0);
    cr_assert_eq(refused_during(&shedder, &now, SECOND, SECOND), 0);
}
