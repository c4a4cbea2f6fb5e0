/* Values as text, in the spellings of `bao`. */
#pragma once

#include "base/json/json.h"

/* As Go prints it: a string bare, `[a b]`, `map[key:value]` and `<nil>`. */
Str spell_value(Arena *arena, const Json *value);

/* Indented by two spaces a level, with no newline at the end. */
Str spell_json(Arena *arena, const Json *value);

/* A number of seconds as "1h" or "1m30s"; anything else as spell_value does. */
Str spell_seconds(Arena *arena, const Json *value);

/* An RFC 3339 time as "19 Dec 26 08:30 UTC". Other text stays as it is. */
Str spell_minute(Arena *arena, Str time);

/* "2/3" */
Str spell_fraction(Arena *arena, const Json *part, const Json *whole);

Str spell_repeated(Arena *arena, char byte, size_t count);

/* A copy of the object, with its members in the order of their keys. */
const Json *sorted_by_key(Arena *arena, const Json *object);
