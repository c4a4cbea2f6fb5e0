/* One scan of a column, which either rewraps its values or counts them by version. */
#pragma once

#include "base/clock.h"
#include "cli/reencrypt/column.h"
#include "cli/reencrypt/progress_file.h"
#include "cli/reencrypt/transit_key.h"

typedef struct {
    RemoteKey key;
    StateFile state;
    Str source_prefix; /* names the database */
    bool is_survey;
    bool is_progress_refused; /* the server has refused a report of progress */
    int64_t duty;             /* the percentage of the time that it works */
    int64_t rate;             /* rows a second at most; 0 for any */
    Duration repeat;          /* the pause between rounds; 0 for one round */
} ReencryptJob;

typedef struct {
    RowCounts row_counts;
    int64_t *by_version; /* of a survey: `versions` counts, from version 1 on */
    size_t versions;
} Outcome;

/* The name of the column in surveys and in the state file. */
Str column_scan_source(Arena *arena, const ReencryptJob *job, const Column *column);

/*
 * Shows its progress, and the values that it cannot read, on standard error. It retries for a minute while the server
 * or the database is unavailable, or for ever if the job repeats.
 */
RESULT column_scan_run(ReencryptJob *job, Arena *arena, const Column *column, Outcome *out);

/* Whether to retry after this result. If so, it has printed a message and waited. `tries` starts at 0. */
bool job_retries(const ReencryptJob *job, Result result, unsigned *tries);
