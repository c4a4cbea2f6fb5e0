#include "policy/policy_names.h"

#include "base/buf.h"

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

static Str canonical_name(Arena *arena, Str name)
{
    for (size_t before = SIZE_MAX; name.len != before;) {
        before = name.len;
        name = str_trim(str_trim_byte(name, '/'));
    }
    if (str_find(name, STR("//")) == STR_NOT_FOUND)
        return name;
    Buf kept = buf_new(arena);
    for (size_t i = 0; i < name.len; i++) {
        if (name.ptr[i] != '/' || name.ptr[i - 1] != '/')
            buf_add_byte(&kept, name.ptr[i]);
    }
    return buf_str(&kept);
}

StrList policy_names_canonical(Arena *arena, StrList names)
{
    StrList canonical = {0};
    STRLIST_EACH (written, names) {
        const Str name = canonical_name(arena, *written);
        /* A list of allowed policies that became empty would allow more. */
        strlist_add(arena, &canonical, name.len > 0 ? name : *written);
    }
    strlist_sort_unique(&canonical);
    return canonical;
}

StrList policy_patterns_canonical(Arena *arena, StrList patterns)
{
    StrList canonical = {0};
    STRLIST_EACH (written, patterns) {
        const Str pattern = canonical_name(arena, *written);
        const bool matches_more = str_starts(pattern, STR("*")) != str_starts(*written, STR("*")) ||
                                  str_ends(pattern, STR("*")) != str_ends(*written, STR("*"));
        strlist_add(arena, &canonical, matches_more ? *written : pattern);
    }
    return canonical;
}

size_t policy_name_empty_segments(Str name)
{
    size_t count = 0;
    for (bool has_more = true; has_more;) {
        Str segment;
        has_more = str_cut(name, '/', &segment, &name);
        count += str_trim(segment).len == 0;
    }
    return count;
}

RESULT policy_names_assignable(Arena *arena, StrList names, StrList *out)
{
    StrList clean;
    GUARD(policy_names_clean(arena, names, &clean));
    clean = policy_names_canonical(arena, clean);
    ENSURE(!strlist_has(clean, STR(ROOT_POLICY)), ERR_INVALID, "policies cannot contain root");
    ENSURE(!strlist_has(clean, STR(WRAPPING_POLICY)), ERR_INVALID, "cannot assign policy \"" WRAPPING_POLICY "\"");
    *out = clean;
    return OK;
}
