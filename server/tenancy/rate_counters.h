/* Counts requests in windows of time, in this process and in a table of fixed size. Safe to use from any thread. */
#pragma once

#include "base/clock.h"

/* Beyond this many clients at once, those whose windows end soonest are forgotten. */
#define RATE_COUNTER_SLOTS 65536

typedef struct RateCounters RateCounters;

RESULT rate_counters_new(RateCounters **out);
void rate_counters_free(RateCounters *counters);

typedef struct {
    int64_t requests; /* in one interval */
    Duration interval;
    Duration block; /* how long a client that goes over is then refused; may be 0 */
} Rate;

typedef struct {
    bool allowed;
    int64_t remaining;
    Duration until_reset;
} RateVerdict;

/* Counts one request under `key`. A window opens with its first request. `now` is monotonic. */
RateVerdict rate_counters_take(RateCounters *counters, Str key, Rate rate, Duration now);
