/* Times and durations, both in nanoseconds, and their text formats. */
#pragma once

#include <pthread.h>

#include "base/str.h"

typedef int64_t Duration;
typedef int64_t Time; /* since the Unix epoch */

#define MILLISECOND ((Duration)1000000)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)

/* The wall clock. Handlers use their request's time instead. */
Time clock_now(void);
/* A clock that never jumps, for deadlines and intervals. */
Duration clock_monotonic(void);

void clock_sleep(Duration duration);

/* Prepares a condition variable for clock_wait_until. */
void clock_cond_init(pthread_cond_t *cond);
/* Waits as pthread_cond_wait does; false once the monotonic clock has reached `deadline`. */
bool clock_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, Duration deadline);

/* time + duration, stopping at the ends of the range. */
Time time_add(Time time, Duration duration);

/* RFC 3339 in UTC, with as many fractional digits as it takes. */
Str time_format(Arena *arena, Time time);
/* RFC 3339 with any offset. Times outside the years 1678 to 2261 become the nearest one that fits. */
MUST_USE bool time_parse(Str text, Time *out);

/* Go's format: "768h0m0s". */
Str duration_format(Arena *arena, Duration duration);
/* Go's format ("1h30m", "1.5s"), whole days ("7d"), or bare seconds. The empty string is 0. */
MUST_USE bool duration_parse(Str text, Duration *out);
