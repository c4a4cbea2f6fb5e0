/* Policy names, wherever policies are assigned. */
#pragma once

#include "base/strlist.h"

#define ROOT_POLICY "root"
#define DEFAULT_POLICY "default"
#define WRAPPING_POLICY "response-wrapping"

/* Trims, lowers, sorts and drops repeats and empty names. Fails with ERR_INVALID on a `.` or `..` segment. */
RESULT policy_names_clean(Arena *arena, StrList names, StrList *out);

/* The same, and refuses the names that no login, entity or group may carry: `root` and `response-wrapping`. */
RESULT policy_names_assignable(Arena *arena, StrList names, StrList *out);
