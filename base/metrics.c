#include "base/metrics.h"

#include <math.h>
#include <stdatomic.h>

#define SHARD_COUNT 8

/* A summary is a histogram with eight buckets to each power of two, up to 2^41 nanoseconds, which is 36 minutes. */
#define STEP_BITS 3
#define STEPS (1 << STEP_BITS)
#define LONGEST_BITS 41
#define BUCKET_COUNT ((size_t)(LONGEST_BITS - STEP_BITS + 1) * STEPS)

const double METRIC_QUANTILES[METRIC_QUANTILE_COUNT] = {0.5, 0.9, 0.99};

/* The shards added up. */
typedef struct {
    Duration at;
    int64_t total;
    int64_t buckets[BUCKET_COUNT];
} Totals;

struct Metric {
    MetricKind kind;
    Str name;
    size_t shard_size; /* in cells: the total, then a summary's buckets, then padding */
    _Atomic int64_t *cells;

    /* Under the registry's lock. */
    Metric *next;
    Totals window_start;
    Totals next_window_start;
};

static struct {
    pthread_mutex_t mutex;
    Arena *arena;
    Metric *first; /* sorted by name */
    size_t count;
} registry = {.mutex = PTHREAD_MUTEX_INITIALIZER};

static Metric *new_metric(Arena *arena, MetricKind kind, Str name)
{
    Metric *metric = ARENA_NEW(arena, Metric);
    if (metric == NULL)
        return NULL;
    metric->kind = kind;
    metric->name = str_copy(arena, name);
    metric->shard_size = 1 + (kind == METRIC_SUMMARY ? BUCKET_COUNT : 0) + CACHE_LINE / sizeof(int64_t);
    metric->cells = arena_alloc(arena, SHARD_COUNT * metric->shard_size, sizeof *metric->cells);
    metric->window_start.at = metric->next_window_start.at = clock_monotonic();
    return failed(arena_check(arena)) ? NULL : metric;
}

Metric *metric_register(MetricKind kind, Str name)
{
    HOLD_MUTEX(&registry.mutex);
    Metric **link = &registry.first;
    while (*link != NULL && str_compare((*link)->name, name) < 0)
        link = &(*link)->next;
    if (*link != NULL && str_eq((*link)->name, name))
        return (*link)->kind == kind ? *link : NULL;

    if (registry.arena == NULL)
        registry.arena = arena_new(sizeof(Metric));
    Metric *metric = registry.arena != NULL ? new_metric(registry.arena, kind, name) : NULL;
    if (metric != NULL) {
        metric->next = *link;
        *link = metric;
        registry.count++;
    }
    return metric;
}

static _Atomic int64_t *own_shard(const Metric *metric)
{
    static _Atomic unsigned threads;
    static _Thread_local unsigned thread_number;
    if (thread_number == 0)
        thread_number = ++threads;
    return metric->cells + (thread_number % SHARD_COUNT) * metric->shard_size;
}

void metric_add(Metric *metric, int64_t amount)
{
    if (metric != NULL)
        atomic_fetch_add_explicit(own_shard(metric), amount, memory_order_relaxed);
}

void metric_set(Metric *metric, int64_t value)
{
    if (metric != NULL)
        atomic_store_explicit(metric->cells, value, memory_order_relaxed);
}

static size_t bucket_of(Duration duration)
{
    if (duration < STEPS)
        return duration > 0 ? (size_t)duration : 0;
    if (duration >> LONGEST_BITS != 0)
        return BUCKET_COUNT - 1;
    const int shift = 63 - __builtin_clzll((uint64_t)duration) - STEP_BITS;
    return (size_t)shift * STEPS + (size_t)(duration >> shift);
}

/* In milliseconds. */
static double middle_of(size_t bucket)
{
    const size_t shift = bucket < STEPS ? 0 : bucket / STEPS - 1;
    return ldexp((double)(bucket - shift * STEPS) + 0.5, (int)shift) / MILLISECOND;
}

void metric_observe(Metric *metric, Duration duration)
{
    if (metric == NULL || metric->kind != METRIC_SUMMARY)
        return;
    _Atomic int64_t *shard = own_shard(metric);
    atomic_fetch_add_explicit(&shard[0], duration, memory_order_relaxed);
    atomic_fetch_add_explicit(&shard[1 + bucket_of(duration)], 1, memory_order_relaxed);
}

void metric_observe_since(Metric *metric, Duration start)
{
    metric_observe(metric, clock_monotonic() - start);
}

static void add_up(const Metric *metric, Totals *out)
{
    for (size_t n = 0; n < SHARD_COUNT; n++) {
        _Atomic int64_t *shard = metric->cells + n * metric->shard_size;
        out->total += atomic_load_explicit(&shard[0], memory_order_relaxed);
        for (size_t i = 0; metric->kind == METRIC_SUMMARY && i < BUCKET_COUNT; i++)
            out->buckets[i] += atomic_load_explicit(&shard[1 + i], memory_order_relaxed);
    }
}

/* The duration of the observation that is `rank` from the shortest, counting from 1. */
static double duration_at(const int64_t buckets[static BUCKET_COUNT], int64_t rank)
{
    for (size_t i = 0; i < BUCKET_COUNT; i++) {
        rank -= buckets[i];
        if (buckets[i] > 0 && rank <= 0)
            return middle_of(i);
    }
    return NAN;
}

static void read_summary(const Totals *now, const Totals *before, MetricReading *out)
{
    int64_t buckets[BUCKET_COUNT];
    for (size_t i = 0; i < BUCKET_COUNT; i++) {
        buckets[i] = now->buckets[i] - before->buckets[i];
        out->value += now->buckets[i];
        out->recent.count += buckets[i];
    }
    out->sum = (double)now->total / MILLISECOND;
    out->recent.sum = (double)(now->total - before->total) / MILLISECOND;

    const double count = (double)out->recent.count;
    for (size_t i = 0; i < METRIC_QUANTILE_COUNT; i++)
        out->recent.quantiles[i] = duration_at(buckets, (int64_t)ceil(METRIC_QUANTILES[i] * count));
    out->recent.min = duration_at(buckets, 1);
    out->recent.max = duration_at(buckets, out->recent.count);
    double squares = 0;
    for (size_t i = 0; i < BUCKET_COUNT && count > 1; i++)
        squares += (double)buckets[i] * pow(middle_of(i) - out->recent.sum / count, 2);
    out->recent.deviation = count > 1 ? sqrt(squares / (count - 1)) : 0;
}

static void read_metric(Metric *metric, Duration now, MetricReading *out)
{
    Totals totals = {.at = now};
    add_up(metric, &totals);
    if (now - metric->next_window_start.at >= METRIC_WINDOW) {
        metric->window_start = metric->next_window_start;
        metric->next_window_start = totals;
    }

    *out = (MetricReading){.kind = metric->kind, .name = metric->name};
    out->recent.seconds = (double)(now - metric->window_start.at) / SECOND;
    if (metric->kind == METRIC_SUMMARY) {
        read_summary(&totals, &metric->window_start, out);
    } else {
        out->value = totals.total;
        out->recent.count = totals.total - metric->window_start.total;
    }
}

Result metrics_read(Arena *arena, Duration now, MetricReading **out, size_t *count)
{
    HOLD_MUTEX(&registry.mutex);
    MetricReading *readings = ARENA_ARRAY(arena, MetricReading, registry.count);
    ENSURE_ALLOCATED(readings);
    *out = readings;
    *count = registry.count;
    for (Metric *metric = registry.first; metric != NULL; metric = metric->next)
        read_metric(metric, now, readings++);
    return OK;
}
