/* A bounded queue of lines on disk. Its bytes are numbered from the spool's beginning; each segment file is named by
 * the number of its first. One thread at a time may append, and one may read and release. */
#pragma once

#include "base/str.h"

typedef uint64_t SpoolOffset;
typedef struct Spool Spool;

/* Creates the folder if need be, and fails if another process or device has it. It closes with the arena. */
RESULT spool_open(Arena *arena, Str folder, uint64_t max_bytes, Spool **out);

/* Returns once the lines are on disk. Fails, adding none, if they do not fit. */
RESULT spool_append(Spool *spool, Str lines);

/* Where the first line that has not been released starts. */
SpoolOffset spool_start(const Spool *spool);

/* The line at or after `*at`, with its newline, or an empty one if there is none yet. Moves `*at` past it. A line
 * that a crash cut short is skipped: no request was answered on the strength of it. */
RESULT spool_read(Spool *spool, Arena *arena, SpoolOffset *at, Str *out);

/* All before `offset` has been delivered. After a crash some of it may be read again. */
void spool_release(Spool *spool, SpoolOffset offset);

/* Keeps a line that the receiver will never take in a file beside the segments, within the spool's bound. */
RESULT spool_set_aside(Spool *spool, Str line);
