/* How long something that is issued or renewed now may live. */
#pragma once

#include "base/clock.h"

/* In all but the last two durations, 0 means not set. */
typedef struct {
    Time issued;
    Duration ttl; /* what is asked for */
    Duration period;
    Duration max_ttl;          /* from issue, unless it is periodic */
    Duration explicit_max_ttl; /* from issue, in any case */
    Duration mount_default_ttl;
    Duration mount_max_ttl;
} LifetimeRules;

typedef struct {
    Duration ttl; /* more than 0 */
    Time expires;
    Str warning; /* if less was granted than asked for */
} Lifetime;

/* Fails with ERR_INVALID if no time is left to grant. */
RESULT lifetime_grant(Arena *arena, const LifetimeRules *rules, Time now, Lifetime *out);

/* The shorter of two limits, of which 0 is none. */
static inline int64_t lesser_limit(int64_t a, int64_t b)
{
    return a == 0 || (b != 0 && b < a) ? b : a;
}

/* Whole seconds, rounded up: clients read 0 as no limit. */
static inline int64_t lifetime_seconds(Duration ttl)
{
    return ttl / SECOND + (ttl % SECOND > 0);
}

/* Whole seconds until `expires`, rounded down but not to 0, which is for what never expires. */
static inline int64_t lifetime_seconds_left(Time expires, Time now)
{
    if (expires == 0)
        return 0;
    return expires - now > SECOND ? (expires - now) / SECOND : 1;
}
