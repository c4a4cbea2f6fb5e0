#include "policy/names.h"

static bool has_dot_segment(Str name)
{
    Str segment;
    while (str_next(&name, '/', &segment)) {
        if (str_is(segment, ".") || str_is(segment, ".."))
            return true;
    }
    return false;
}

RESULT policy_names_clean(Arena *arena, StrList names, StrList *out)
{
    StrList clean = {0};
    STRLIST_EACH (written, names) {
        const Str name = str_lower(arena, str_trim(*written));
        ENSURE(!has_dot_segment(name), ERR_INVALID, "a policy name cannot have \".\" or \"..\" as a segment");
        if (name.len > 0)
            strlist_add(arena, &clean, name);
    }
    strlist_sort_unique(&clean);
    *out = clean;
    return arena_check(arena);
}

RESULT policy_names_assignable(Arena *arena, StrList names, StrList *out)
{
    StrList clean;
    GUARD(policy_names_clean(arena, names, &clean));
    ENSURE(!strlist_has(clean, STR(ROOT_POLICY)), ERR_INVALID, "policies cannot contain root");
    ENSURE(!strlist_has(clean, STR(WRAPPING_POLICY)), ERR_INVALID, "cannot assign policy \"" WRAPPING_POLICY "\"");
    *out = clean;
    return OK;
}
