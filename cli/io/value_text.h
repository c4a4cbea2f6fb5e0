/* Formats values as text, as `bao` does. */
#pragma once

#include "base/json/json.h"

/* As Go prints it: a string bare, `[a b]`, `map[key:value]` and `<nil>`. */
Str format_value(Arena *arena, const Json *value);

/* Indented by two spaces a level, with no newline at the end. */
Str format_json(Arena *arena, const Json *value);

/* A number of seconds as "1h" or "1m30s"; anything else as format_value does. */
Str format_seconds(Arena *arena, const Json *value);

/* An RFC 3339 time as "19 Dec 26 08:30 UTC". Other text stays as it is. */
Str format_minute(Arena *arena, Str time);

/* "2/3" */
Str format_fraction(Arena *arena, const Json *part, const Json *whole);

Str format_repeated(Arena *arena, char byte, size_t count);

/* A copy of the object, with its members in the order of their keys. */
const Json *sorted_by_key(Arena *arena, const Json *object);
