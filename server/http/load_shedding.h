/* When more requests arrive than an event loop can serve, they queue in their sockets, where none of our limits bounds
 * the wait. A burst is served in full. Once the queue has lasted for a while, late requests get a 503, which is cheap.
 */
#pragma once

#include "base/clock.h"
#include "base/str.h"

#define SHEDDING_LATE (100 * MILLISECOND)
#define SHEDDING_GRACE_PERIOD SECOND
/* One in this many late requests is still served, or clients that retry at once could get the loop to serve none. */
#define SHEDDING_SPARES_ONE_IN 4

/* The state of one loop. It starts as zeroes. */
typedef struct {
    size_t this_iteration; /* requests since the loop last asked the kernel for events */
    size_t last_iteration;
    Duration first_late; /* of a period in which late requests kept coming */
    Duration last_late;
    size_t late_count;
} Shedder;

void shedder_begin_iteration(Shedder *shedder);

/* Counts a request that has been read from the socket, and says whether to refuse it. Probes are never refused. */
bool shedder_refuses(Shedder *shedder, int socket, Str target);

/* Whether to refuse a request that has waited for this long. `now` is from clock_monotonic. */
bool shedder_should_refuse(Shedder *shedder, Duration waited, Duration now);
