/* Path help, from the route tables. */
#pragma once

#include "api/routes/route.h"

/* The answer to `?help=1` on a path within a mount: about its route, or with `route` NULL about the whole backend. */
Json *help_describe(Arena *arena, const Backend *backend, const Route *route, Str path);
