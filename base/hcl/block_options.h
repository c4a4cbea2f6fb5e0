/* A block's options, which are all strings. A wrong one fails with ERR_INVALID, naming the option. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

/* Each leaves `value` as it is if the option is absent or empty. */
RESULT option_bool(const Json *options, const char *name, bool *value);
RESULT option_count(const Json *options, const char *name, int64_t least, int64_t most, int64_t *value);
RESULT option_duration(const Json *options, const char *name, Duration *value);

/* A copy that ends in a NUL and holds none. */
RESULT option_text(Arena *arena, const Json *options, const char *name, Str *value);
