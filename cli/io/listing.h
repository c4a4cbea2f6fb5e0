/* Prints the result of a list or a scan. */
#pragma once

#include "cli/core/invocation.h"

/* clang-format off */
#define DETAILED_FLAG {"detailed", NULL, "DETAILED", "Also print what the server knows of each entry."}
/* clang-format on */

/* Fetches and prints a list. `kind` is "list" or "scan". The flags that have a `member` go into the query. */
RESULT listing_print(Invocation *invocation, const char *kind, Str path);
