/* When more requests arrive than an event loop can serve, they queue in their sockets, where no count of ours bounds
 * the wait. A burst is served in full. Once the queue has stood for a while, late requests get a 503, which is cheap.
 */
#pragma once

#include "base/clock.h"
#include "base/str.h"

#define SHEDDING_LATE (100 * MILLISECOND)
#define SHEDDING_PATIENCE SECOND
/* One in this many late requests is still served, or clients that retry at once could get the loop to serve none. */
#define SHEDDING_SPARES_ONE_IN 4

/* One loop's. It starts as zeroes. */
typedef struct {
    size_t this_turn; /* requests since the loop last asked the kernel for events */
    size_t last_turn;
    Duration first_late; /* of a spell in which late requests kept coming */
    Duration last_late;
    size_t late_count;
} Shedder;

void shedder_begin_turn(Shedder *shedder);

/* Counts a request that has been read from the socket, and says whether to refuse it. Probes are never refused. */
bool shedder_refuses(Shedder *shedder, int socket, Str target);

/* The judgement on a request that has waited for this long. `now` is from clock_monotonic. */
bool shedder_judge(Shedder *shedder, Duration waited, Duration now);
