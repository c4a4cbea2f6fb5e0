/* Policy names, wherever policies are assigned. */
#pragma once

#include "base/strlist.h"

#define ROOT_POLICY "root"
#define DEFAULT_POLICY "default"
#define WRAPPING_POLICY "response-wrapping"

/* Trims, lowers, sorts and drops repeats and empty names. Fails with ERR_INVALID on a `.` or `..` segment. */
RESULT policy_names_clean(Arena *arena, StrList names, StrList *out);

/* The names of the policies that these clean names stand for, sorted. A policy is written under a request's path, which
 * has no empty segments, so `/a`, `a/` and `a//` all name `a`. Whatever gives or withholds a policy goes by these. */
StrList policy_names_canonical(Arena *arena, StrList names);

/* The same for patterns with `*`. One that would come to start or end with its `*`, and so match more, stays as it is.
 */
StrList policy_patterns_canonical(Arena *arena, StrList patterns);

/* How many of the name's segments are empty or white space. */
size_t policy_name_empty_segments(Str name);

/* Clean and canonical, and refuses the names that no login, entity or group may carry: `root` and `response-wrapping`.
 */
RESULT policy_names_assignable(Arena *arena, StrList names, StrList *out);
