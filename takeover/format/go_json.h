/* JSON as Go writes it. Bytes are base64, and times are RFC 3339 with the year 1 for "unset". A duration is a number of
 * nanoseconds, which json_get_int reads. Failures are ERR_INVALID, and name the member but never its value. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

/* Parses a record that holds an object, decompressing it first if need be. Strings may point into `record`. */
RESULT go_json_parse(Arena *arena, Str record, const Json **out);

/* An absent, null or unset time is 0. */
RESULT go_json_get_time(const Json *object, const char *key, Time *out);
/* 0 is written as unset. */
void go_json_set_time(Arena *arena, Json *object, const char *key, Time time);

/* Absent or null bytes are empty. */
RESULT go_json_get_bytes(Arena *arena, const Json *object, const char *key, Str *out);
/* No bytes are written as null. */
void go_json_set_bytes(Arena *arena, Json *object, const char *key, Str bytes);
