/* An audit device: its settings, and the queue that takes its entries to its sink. */
#pragma once

#include "base/metrics.h"
#include "server/audit/device_queue.h"
#include "server/audit/entry.h"

typedef struct {
    Arena *arena;     /* holds it and its sink */
    const Json *spec; /* `type`, `path`, `description`, `local` and `options`, as `sys/audit` shows them */
    Str path;         /* ends in `/` */
    EntryFormat format;
    bool is_required; /* no answer leaves unless this one has recorded it */
    bool skips_test;
    Duration timeout;
    Sink *sink;
    DeviceQueue *device_queue; /* NULL until it is started */
    Metric *request_failures;
    Metric *response_failures;
} Device;

const Json *device_spec(Arena *arena, Str type, Str path, Str description, bool local, const Json *options);

bool device_type_is_known(Str type);

/* For a device that cannot be opened. True also if the option cannot be read. */
bool device_spec_is_required(Arena *arena, const Json *spec);

/* Checks the spec, which it copies, and opens the sink. Fails with ERR_INVALID. */
RESULT device_open(const Json *spec, Device **out);

/* Writes one entry, unless the device has `skip_test`. Call it before device_start. */
RESULT device_test(const Device *device);

RESULT device_start(Device *device);

/* Waits until what it was given has been written or has timed out. */
void device_close(Device *device);
DEFINE_CLEANUP(Device, device_close)
