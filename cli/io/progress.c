#include "cli/io/progress.h"

#include <stdio.h>
#include <unistd.h>

#include "base/buf.h"

#define BAR "########################"
#define TERMINAL_INTERVAL (100 * MILLISECOND)
#define LOG_INTERVAL (5 * SECOND)
#define MAX_OUTAGE MINUTE
#define LONGEST_FORECAST_SECONDS 1e9

Progress progress_start(Str label, const char *unit, int64_t done, int64_t total)
{
    const Duration now = clock_monotonic();
    return (Progress){label, unit, done, total, done, now, now, isatty(STDERR_FILENO) == 1};
}

static void add_seconds(Buf *line, double seconds)
{
    const Duration whole = (Duration)(seconds < LONGEST_FORECAST_SECONDS ? seconds + 0.5 : LONGEST_FORECAST_SECONDS);
    buf_add(line, duration_format(line->arena, whole * SECOND));
}

static double seconds_spent(const Progress *progress)
{
    return (double)(clock_monotonic() - progress->started) / SECOND;
}

static void describe(const Progress *progress, Buf *line)
{
    const double speed = (double)(progress->done - progress->done_at_start) / seconds_spent(progress);
    const bool has_end = progress->total > 0 && progress->total >= progress->done;
    const double share = has_end ? (double)progress->done / (double)progress->total : 0;
    if (has_end && progress->is_terminal)
        buf_format(line, "[%-*.*s] ", (int)STR(BAR).len, (int)(share * (double)STR(BAR).len), BAR);
    if (has_end)
        buf_format(line, "%d%%, %lld of ", (int)(share * 100), (long long)progress->done);
    buf_format(line, "%lld %s, %.0f/s", (long long)(has_end ? progress->total : progress->done), progress->unit, speed);
    if (has_end && speed > 0) {
        buf_add(line, STR(", "));
        add_seconds(line, (double)(progress->total - progress->done) / speed);
        buf_add(line, STR(" left"));
    }
}

static void describe_end(const Progress *progress, Buf *line)
{
    buf_format(line, "%lld %s in ", (long long)progress->done, progress->unit);
    add_seconds(line, seconds_spent(progress));
}

static void show(const Progress *progress, void (*write)(const Progress *, Buf *), const char *ending)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    if (arena == NULL)
        return;
    Buf line = buf_new(arena);
    write(progress, &line);
    progress_clear(progress);
    (void)fprintf(stderr, "%.*s: %.*s%s", STR_ARG(progress->label), STR_ARG(buf_str(&line)), ending);
}

void progress_update(Progress *progress, int64_t done, int64_t total)
{
    progress->done = done;
    progress->total = total;
    const Duration now = clock_monotonic();
    if (now - progress->shown < (progress->is_terminal ? TERMINAL_INTERVAL : LOG_INTERVAL))
        return;
    progress->shown = now;
    show(progress, describe, progress->is_terminal ? "" : "\n");
}

void progress_clear(const Progress *progress)
{
    if (progress->is_terminal)
        (void)fputs("\r\033[K", stderr);
}

void progress_finish(const Progress *progress)
{
    show(progress, describe_end, "\n");
}

Result progress_poll_until_done(const Progress *progress, Duration pause, ProgressPoll poll, void *context)
{
    for (Duration last_answer = clock_monotonic();; clock_sleep(pause)) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        ENSURE_ALLOCATED(arena);
        bool has_ended = false;
        const Result polled = poll(arena, context, &has_ended);
        if (!failed(polled))
            last_answer = clock_monotonic();
        if (has_ended ||
            (failed(polled) && (polled.kind != ERR_UNAVAILABLE || clock_monotonic() - last_answer > MAX_OUTAGE))) {
            progress_clear(progress);
            return polled;
        }
    }
}
