/*
 * Shows the progress of long work, and the time left, on standard error: a bar on a terminal, otherwise a line now and
 * then.
 */
#pragma once

#include "base/clock.h"

typedef struct {
    Str label;        /* borrowed */
    const char *unit; /* what is counted: "rows" */
    int64_t done;
    int64_t total; /* may be an estimate; 0 if it is unknown */
    int64_t done_at_start;
    Duration started;
    Duration shown;
    bool is_terminal;
} Progress;

/* `done` is what an earlier run has already done, which does not count towards the speed. */
Progress progress_start(Str label, const char *unit, int64_t done, int64_t total);

/* Cheap enough to call at every step. */
void progress_update(Progress *progress, int64_t done, int64_t total);

/* Takes the bar off the terminal, before other output. The next update draws it again. */
void progress_clear(const Progress *progress);

/* Leaves a last line, with the count and the time taken. */
void progress_finish(const Progress *progress);

/*
 * For work that a server does: calls `poll`, with a new arena and a pause between calls, until it says that the work
 * has ended or fails. ERR_UNAVAILABLE is tolerated for a minute, since the server may be failing over.
 */
typedef Result (*ProgressPoll)(Arena *arena, void *context, bool *has_ended);
RESULT progress_poll_until_done(const Progress *progress, Duration pause, ProgressPoll poll, void *context);
