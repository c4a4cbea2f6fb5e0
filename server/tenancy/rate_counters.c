#include "server/tenancy/rate_counters.h"

#include <stdlib.h>

#include "base/strmap.h"

#define WAYS 8
#define SETS (RATE_COUNTER_SLOTS / WAYS)
#define LOCKS 64

typedef struct {
    uint64_t key_hash;
    Duration ends;
    int64_t remaining;
    bool is_blocked;
} Window;

struct RateCounters {
    pthread_mutex_t locks[LOCKS];
    Window sets[SETS][WAYS]; /* untouched pages cost no memory */
};

Result rate_counters_new(RateCounters **out)
{
    RateCounters *counters = *out = calloc(1, sizeof *counters);
    ENSURE_ALLOCATED(counters);
    for (size_t i = 0; i < LOCKS; i++)
        pthread_mutex_init(&counters->locks[i], NULL);
    return OK;
}

void rate_counters_free(RateCounters *counters)
{
    for (size_t i = 0; i < LOCKS; i++)
        pthread_mutex_destroy(&counters->locks[i]);
    free(counters);
}

/* The key's own window, or else the one whose loss matters least. */
static Window *choose_window(Window set[static WAYS], uint64_t key_hash)
{
    Window *soonest = set;
    for (Window *window = set; window < set + WAYS; window++) {
        if (window->key_hash == key_hash)
            return window;
        if (window->ends < soonest->ends)
            soonest = window;
    }
    return soonest;
}

RateVerdict rate_counters_take(RateCounters *counters, Str key, Rate rate, Duration now)
{
    const uint64_t key_hash = str_hash(key);
    const size_t set = key_hash % SETS;
    HOLD_MUTEX(&counters->locks[set % LOCKS]);
    Window *window = choose_window(counters->sets[set], key_hash);
    if (window->key_hash != key_hash || now >= window->ends)
        *window = (Window){.key_hash = key_hash, .ends = time_add(now, rate.interval), .remaining = rate.requests};

    const bool allowed = window->remaining > 0;
    if (allowed) {
        window->remaining--;
    } else if (!window->is_blocked) {
        window->is_blocked = true;
        if (time_add(now, rate.block) > window->ends)
            window->ends = time_add(now, rate.block);
    }
    return (RateVerdict){.allowed = allowed, .remaining = window->remaining, .until_reset = window->ends - now};
}
