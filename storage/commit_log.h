/* The keys that recent commits changed, in memory. It is not thread-safe: the store's mutex guards it. */
#pragma once

#include "storage/read_set.h"

#define COMMIT_LOG_LENGTH 4096

typedef struct {
    Arena *arena;
    Rows changes; /* keys only, sorted */
} LoggedCommit;

/* Knows the commits after `floor`, up to `head`. All zeroes is an empty log at position 0. */
typedef struct {
    LoggedCommit commits[COMMIT_LOG_LENGTH];
    Position floor;
    Position head;
    size_t bytes;
} CommitLog;

/* Notes the commit after `head`. Old commits, or all if memory is short, are forgotten to make room. */
void commit_log_append(CommitLog *log, Rows sorted_changes);

/* Forgets everything, and goes on from `head`. */
void commit_log_reset(CommitLog *log, Position head);

/* Whether a commit after `from`, up to `to`, may have changed something that was read. */
bool commit_log_touches(const CommitLog *log, Position from, Position to, ReadSet reads);

/* The same. It also sets `read` as read_touched_by does, unless the log does not reach that far. */
bool commit_log_find(const CommitLog *log, Position from, Position to, ReadSet reads, const Str **read);

/* As store_each_change. */
bool commit_log_each(const CommitLog *log, Position from, KeyRange range, bool (*visit)(void *context, Str key),
                     void *context);
