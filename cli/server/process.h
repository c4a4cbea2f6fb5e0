/* Sets up the server's process: signals, limits, core dumps and the pid file. */
#pragma once

#include "base/str.h"

/* Keeps the process's memory out of core dumps and debuggers, and raises its open-file limit. From here on no signal
 * ends the process that would not end OpenBao. Call it before any thread starts. */
RESULT process_prepare(void);

/* Holds back SIGTERM and SIGINT too, for process_await_signal. Call it before any thread starts. */
void process_hold_signals(void);

typedef enum {
    PROCESS_RELOAD,      /* SIGHUP */
    PROCESS_LOG_METRICS, /* SIGUSR1 */
    PROCESS_LOG_THREADS, /* SIGUSR2 */
    PROCESS_STOP,        /* SIGTERM or SIGINT */
} ProcessSignal;

ProcessSignal process_await_signal(void);

/* Each logs a line for every metric, or for every thread: a look inside a server that no longer answers. */
RESULT process_log_metrics(void);
RESULT process_log_threads(void);

/* Writes the process's id to `path`, and removes the file when the arena is freed. */
RESULT process_write_pid_file(Arena *arena, Str path);

/* Removes the file or empty folder when the arena is freed. */
RESULT process_remove_later(Arena *arena, Str path);
