/* The meaning of a pattern, segment by segment, to check the index against. */
#pragma once

#include "policy/path_matcher.h"

static inline bool matches_naively(const Pattern *pattern, Str path)
{
    for (Str stem = pattern->stem;;) {
        Str wanted;
        Str given;
        const bool stem_goes_on = str_cut(stem, '/', &wanted, &stem);
        const bool path_goes_on = str_cut(path, '/', &given, &path);
        if (!stem_goes_on && pattern->is_glob)
            return str_starts(given, wanted);
        if ((!str_is(wanted, "+") && !str_eq(wanted, given)) || stem_goes_on != path_goes_on)
            return false;
        if (!stem_goes_on)
            return true;
    }
}
