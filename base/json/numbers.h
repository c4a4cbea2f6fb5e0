/* Numbers from a stored record or another node, brought into a range in which arithmetic on them cannot overflow. An
 * import may hold records that no server wrote. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

#define JSON_MAX_COUNT ((int64_t)1 << 53)

static inline int64_t json_as_int_within(const Json *value, int64_t least, int64_t most)
{
    const int64_t number = json_as_int(value);
    return number < least ? least : number > most ? most : number;
}

/* A counter, a size or a version's number. */
static inline int64_t json_get_count(const Json *object, const char *key)
{
    return json_as_int_within(json_get(object, key), 0, JSON_MAX_COUNT);
}

/* A duration that is stored in seconds. */
static inline Duration json_get_seconds(const Json *object, const char *key)
{
    return json_as_int_within(json_get(object, key), -(INT64_MAX / SECOND), INT64_MAX / SECOND) * SECOND;
}

/* A time, or a duration in nanoseconds, that cannot be negative. */
static inline Time json_get_time(const Json *object, const char *key)
{
    return json_as_int_within(json_get(object, key), 0, INT64_MAX);
}
