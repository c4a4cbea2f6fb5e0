/* Shortening an entry that is too large for its device. */
#pragma once

#include "base/str.h"

/* The entry in at most `limit` bytes, some thousands or more: without its largest members, and with `"abridged": true`.
 * What is kept is unchanged, though in another order. */
RESULT entry_truncate(Arena *arena, Str text, size_t limit, Str *out);
