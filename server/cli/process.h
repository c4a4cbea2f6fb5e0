/* What a server asks of the operating system. */
#pragma once

#include "base/str.h"

/* Keeps the process's memory out of core dumps and debuggers, raises its open-file limit, and ignores SIGPIPE. */
RESULT process_prepare(void);

/* Holds back the signals that process_await_signal takes. Call it before any thread starts. */
void process_hold_signals(void);

typedef enum {
    PROCESS_RELOAD, /* SIGHUP */
    PROCESS_STOP,   /* SIGTERM or SIGINT */
} ProcessSignal;

ProcessSignal process_await_signal(void);

/* Writes the process's id to `path`, and removes the file when the arena is freed. */
RESULT process_write_pid_file(Arena *arena, Str path);

/* Removes the file or empty folder when the arena is freed. */
RESULT process_remove_later(Arena *arena, Str path);
