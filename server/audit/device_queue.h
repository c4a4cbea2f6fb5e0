/* A bounded queue before one sink, with threads of its own. Whatever the sink does, the sender of each parcel hears
 * how it went within the deadline. */
#pragma once

#include "server/audit/sink.h"

typedef struct Channel Channel;

/* Called once for each parcel, from any thread, with no lock held. */
typedef void (*ParcelReport)(void *context, bool is_recorded);

/* The channel lives in the arena. `name` is for the log. */
RESULT channel_start(Arena *arena, Sink *sink, Str name, Duration timeout, Channel **out);

/* Queues a copy of the lines. Never waits. */
void channel_send(Channel *channel, Str lines, ParcelReport report, void *context);

/* Whether a parcel has run into the deadline, and none has been recorded since. */
bool channel_is_stalled(const Channel *channel);

/* Has the sink reopened before its next write. */
void channel_reopen(Channel *channel);

/* Waits until every parcel is reported. False if a thread is stuck in the sink: the arena must then be kept. */
MUST_USE bool channel_stop(Channel *channel);
