/* How many cores and connections this process may use. */
#pragma once

#include "base/str.h"

/* The cores in the affinity mask, or the control group's quota rounded up if that is less. At least 1. */
size_t resource_cores(void);

/* The tightest quota, in cores rounded up, of `group` and those above it in the hierarchy mounted at `root`, in either
 * version of control groups. SIZE_MAX if there is none. */
size_t resource_cpu_quota(Arena *arena, Str root, Str group);

/* Raises the limit on open files as far as allowed, and returns how many of them may be clients' connections. */
size_t resource_claim_connections(void);
