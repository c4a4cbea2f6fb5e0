/* Shortening an entry that a receiver finds too large. */
#pragma once

#include "base/str.h"

#define ABRIDGED_ENTRY_SIZE ((size_t)64 << 10)

/* The entry without its largest members, and with `"abridged": true`. What is kept is unchanged, though in another
 * order. Fails with ERR_INVALID if the line holds no entry. */
RESULT entry_abridge(Arena *arena, Str line, Str *out);
