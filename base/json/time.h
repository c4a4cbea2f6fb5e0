/* Times in a reply. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

/* Sets the time in RFC 3339, or null for 0, which means never. */
static inline void json_set_time_or_null(Arena *arena, Json *object, const char *key, Time time)
{
    json_set(object, key, time != 0 ? json_new_str(arena, time_format(arena, time)) : json_new_null());
}
