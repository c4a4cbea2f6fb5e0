/* Connection URLs as OpenBao's driver takes them. */
#pragma once

#include "base/str.h"

/* The same for libpq, which is stricter: empty parameters and those of the other driver are dropped, and unknown ones
 * become settings of the session. Fails without quoting it, since it may hold a password. */
RESULT postgres_url_for_libpq(Arena *arena, Str url, Str *out);
