/* The process's counters, gauges and summaries. Recording takes no lock, and threads rarely share a cache line. */
#pragma once

#include "base/clock.h"

typedef enum {
    METRIC_COUNTER, /* only grows */
    METRIC_GAUGE,
    METRIC_SUMMARY, /* of durations */
} MetricKind;

typedef struct Metric Metric;

/* The metric of this name, such as "audit.log_request_failure", made on first use and kept until the process ends: no
 * tenant may choose a name. It takes a lock, so keep the result. NULL if memory runs out; the calls below take NULL. */
Metric *metric_register(MetricKind kind, Str name);

/* Declares `static Metric *variable`, registered before main. */
#define DEFINE_METRIC(variable, kind, name)                            \
    static Metric *variable;                                           \
    __attribute__((constructor)) static void register_##variable(void) \
    {                                                                  \
        (variable) = metric_register(kind, STR(name));                 \
    }

/* For a counter or a gauge. Use one of the two on a metric: setting is for a value that is counted elsewhere. */
void metric_add(Metric *metric, int64_t amount);
void metric_set(Metric *metric, int64_t value);

/* For a summary. `start` is from clock_monotonic. */
void metric_observe(Metric *metric, Duration duration);
void metric_observe_since(Metric *metric, Duration start);

typedef struct {
    Metric *metric;
    Duration start;
} MetricTimer;

static inline void metric_timer_at_exit(const MetricTimer *timer)
{
    metric_observe_since(timer->metric, timer->start);
}

/* Observes the time from here to the end of the enclosing block. */
#define TIME_SCOPE(metric) \
    SCOPED(metric_timer) UNUSED const MetricTimer SCOPE_JOIN(timer_, __LINE__) = {metric, clock_monotonic()}

/* Reading */

#define METRIC_WINDOW (10 * SECOND)
#define METRIC_QUANTILE_COUNT 3
extern const double METRIC_QUANTILES[METRIC_QUANTILE_COUNT];

/* Durations are in milliseconds. */
typedef struct {
    MetricKind kind;
    Str name;
    int64_t value; /* a counter's or gauge's; a summary's count */
    double sum;

    /* What happened lately: since an earlier reading at least METRIC_WINDOW ago, or else since the start. */
    struct {
        double seconds;
        int64_t count;
        double sum;
        /* Within about 6% of the truth, and not a number if `count` is 0. */
        double quantiles[METRIC_QUANTILE_COUNT];
        double min;
        double max;
        double deviation;
    } recent;
} MetricReading;

/* All metrics, sorted by name, in the arena. `now` is from clock_monotonic. */
RESULT metrics_read(Arena *arena, Duration now, MetricReading **out, size_t *count);
