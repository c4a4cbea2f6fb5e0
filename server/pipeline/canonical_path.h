/* Brings a request's path into canonical form, so that the ACL and the router see the same path. */
#pragma once

#include "base/str.h"

#define PATH_MAX_BYTES 8192
#define PATH_MAX_SEGMENTS 256

/* A decoded path without leading or repeated slashes. Fails with ERR_INVALID on a `.` or `..` segment, a control
 * character, bytes that are not UTF-8, or a path past the limits. */
RESULT path_canonical(Arena *arena, Str path, Str *out);
