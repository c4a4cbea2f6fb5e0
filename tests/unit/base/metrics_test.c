#include "base/metrics.h"

#include <criterion/criterion.h>
#include <math.h>

#define NAME STR("test.metric")
#define ROUNDS 10000

static MetricReading reading_at(Duration now)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    MetricReading *readings = NULL;
    size_t count = 0;
    cr_assert(arena != NULL && !failed(metrics_read(arena, now, &readings, &count)));
    size_t at = 0;
    while (at < count && !str_eq(readings[at].name, NAME))
        at++;
    cr_assert_lt(at, count);
    return readings[at];
}

static void *count_rounds(UNUSED void *unused)
{
    Metric *counter = metric_register(METRIC_COUNTER, NAME);
    for (int i = 0; i < ROUNDS; i++)
        metric_add(counter, 1);
    return NULL;
}

Test(metrics, more_threads_than_shards_lose_no_count)
{
    pthread_t threads[12];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        cr_assert_eq(pthread_create(&threads[i], NULL, count_rounds, NULL), 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
    cr_assert_eq(reading_at(clock_monotonic()).value, ROUNDS * COUNT_OF(threads));
}

Test(metrics, sums_are_exact_and_quantiles_close)
{
    Metric *summary = metric_register(METRIC_SUMMARY, NAME);
    for (int i = 1; i <= 1000; i++)
        metric_observe(summary, i * MILLISECOND);
    const MetricReading reading = reading_at(clock_monotonic());
    cr_assert(reading.value == 1000 && reading.sum == 500500);
    for (size_t i = 0; i < METRIC_QUANTILE_COUNT; i++)
        cr_assert_float_eq(reading.recent.quantiles[i] / (1000 * METRIC_QUANTILES[i]), 1, 0.0625);
    cr_assert_float_eq(reading.recent.min, 1, 0.0625);
    cr_assert_float_eq(reading.recent.deviation, 288.8, 10);
}

Test(metrics, durations_out_of_range_land_in_the_outer_buckets)
{
    Metric *summary = metric_register(METRIC_SUMMARY, NAME);
    metric_observe(summary, -5);
    metric_observe(summary, 1000 * HOUR);
    const MetricReading reading = reading_at(clock_monotonic());
    cr_assert(reading.value == 2 && reading.recent.min < 0.001 && reading.recent.max > 30 * 60 * 1000);
}

Test(metrics, quantiles_forget_what_is_older_than_a_window_and_totals_do_not)
{
    Metric *summary = metric_register(METRIC_SUMMARY, NAME);
    const Duration start = clock_monotonic();
    metric_observe(summary, SECOND);
    cr_assert_eq(reading_at(start + METRIC_WINDOW).recent.count, 1);
    cr_assert_eq(reading_at(start + METRIC_WINDOW + SECOND).recent.count, 1);
    const MetricReading later = reading_at(start + 2 * METRIC_WINDOW);
    cr_assert(later.value == 1 && later.recent.count == 0 && isnan(later.recent.quantiles[0]));
}
