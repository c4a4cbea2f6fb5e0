/* Timestamps, whose years 1 to 9999 are more than a Time can hold, durations, and time zones. */
#pragma once

#include "policy/cel/eval/run.h"

/* The sum of the parts, which may be of any size and sign, or an error if it is out of range. */
CelValue cel_timestamp(int64_t seconds, int64_t nanos);
CelValue cel_duration_of(int64_t seconds, int64_t nanos);

/* RFC 3339, and seconds with a fraction: "1.5s". */
Str cel_format_timestamp(Arena *arena, const CelValue *timestamp, bool in_utc);
Str cel_format_duration(Arena *arena, Duration duration);

/* How many seconds the zone is east of UTC at that time. False unless `name` is one of the system's tzdata. */
MUST_USE bool cel_zone_offset(Run *run, Str name, int64_t seconds, int32_t *out);
