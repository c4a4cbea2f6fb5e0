#include "base/hcl/block_options.h"

Result option_bool(const Json *options, const char *name, bool *value)
{
    const Str text = json_get_str(options, name);
    ENSURE(text.len == 0 || str_to_bool(text, value), ERR_INVALID, "%s must be true or false", name);
    return OK;
}

Result option_count(const Json *options, const char *name, int64_t least, int64_t most, int64_t *value)
{
    const Str text = json_get_str(options, name);
    ENSURE(text.len == 0 || (str_to_int(text, value) && *value >= least && *value <= most), ERR_INVALID,
           "%s must be a whole number from %lld to %lld", name, (long long)least, (long long)most);
    return OK;
}

Result option_duration(const Json *options, const char *name, Duration *value)
{
    const Str text = json_get_str(options, name);
    ENSURE(text.len == 0 || (duration_parse(text, value) && *value >= 0), ERR_INVALID,
           "%s must be a duration, such as 5s", name);
    return OK;
}

Result option_text(Arena *arena, const Json *options, const char *name, Str *value)
{
    const Str text = json_get_str(options, name);
    ENSURE(!str_has_byte(text, '\0'), ERR_INVALID, "%s has a NUL in it", name);
    if (text.len > 0)
        *value = str_copy(arena, text);
    return arena_check(arena);
}
