/* A bounded queue of entries for one sink, with threads of its own. Whatever the sink does, each sender hears the
 * outcome within the deadline. */
#pragma once

#include "server/audit/sink.h"

typedef struct DeviceQueue DeviceQueue;

/* Called once for each device_queue_send, from any thread, with no lock held. */
typedef void (*DeliveryReport)(void *context, bool is_recorded);

/* The queue lives in the arena. `name` is for the log. */
RESULT device_queue_start(Arena *arena, Sink *sink, Str name, Duration timeout, DeviceQueue **out);

/* Queues a copy of the lines. Never waits. */
void device_queue_send(DeviceQueue *device_queue, Str lines, DeliveryReport report, void *context);

/* Whether a write has run into the deadline, and none has succeeded since. */
bool device_queue_is_stalled(const DeviceQueue *device_queue);

/* Has the sink reopened before its next write. */
void device_queue_reopen(DeviceQueue *device_queue);

/* Waits until every sender has had its report. False if a thread is stuck in the sink: the arena must then be kept. */
MUST_USE bool device_queue_stop(DeviceQueue *device_queue);
