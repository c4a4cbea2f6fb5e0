/* A connection string that the operator wrote, for storage or for a command. Unlike a tenant's, it is completed from
 * the PG* variables, a service file, a password file and ~/.postgresql. */
#pragma once

#include "base/str.h"

/* What libpq is to be given. It may name copies of files that last as long as the arena. Call it for each new
 * connection, so that a renewed certificate or password counts. Its errors never hold a password. */
RESULT operator_url_for_libpq(Arena *arena, Str url, Str *out);

/* The same without a result, so that a mistake is refused at once and not waited out like an outage. */
RESULT operator_url_check(Str url);
