/* Takes chance out of the server, so that a step that is made again gives the very same bytes: the wall clock stands
 * still, random bytes come from a seed, and periodic work runs only when it is asked to. */
#pragma once

#include "base/clock.h"

typedef struct {
    Time now;
    uint64_t seed;
    /* Issuers' keys are so old that they are fetched again, under faults. Otherwise fetching them never fails, since
     * the server would remember that for a while. */
    bool has_stale_keys;
} World;

void world_set(World world);

/* Calls the function of the ticker with this name, once. False if there is none. */
bool world_tick(Str name);
