/* Where a device's entries go. A sink may block: only its device's own threads make the calls that do. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

typedef struct Sink Sink;

struct Sink {
    /* How many threads may write at once, each under its own number. A sink with one is given many requests' entries
     * in a call. */
    size_t writer_count;
    /* `lines` are whole entries, each ending in a newline. `deadline` is on the monotonic clock. */
    RESULT (*write)(Sink *sink, size_t writer, Str lines, Duration deadline);
    /* Takes off `lines` the whole entries that it can write without any waiting, if any. From any thread, while no
     * write is under way. May be NULL. */
    void (*write_at_once)(Sink *sink, Str *lines);
    /* For log rotation, from the writing thread. May be NULL. */
    void (*reopen)(Sink *sink);
    /* Finds out whether the receiver is there, and sends it no entry. While no write is under way. May be NULL. */
    RESULT (*probe)(Sink *sink, Duration deadline);
};

/* Each checks its options and returns a sink that lives in the arena, and closes when that is freed. */
RESULT file_sink_open(Arena *arena, const Json *options, Duration timeout, Sink **out);
RESULT socket_sink_open(Arena *arena, const Json *options, Duration timeout, Sink **out);
RESULT syslog_sink_open(Arena *arena, const Json *options, Duration timeout, Sink **out);
/* Its writes fail with ERR_INVALID if the receiver refuses the entry itself, so that sending it again cannot help. */
RESULT http_sink_open(Arena *arena, const Json *options, Duration timeout, Sink **out);

/* A sink that appends to files in `spool_path`, from which its own threads deliver to `target`. */
RESULT spool_sink_open(Arena *arena, const Json *options, Sink *target, Duration timeout, Sink **out);
