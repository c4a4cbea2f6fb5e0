/* One pass over a column, which either rewraps its values or counts them by version. */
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
    bool is_unheard; /* the server has refused a report of progress */
    int64_t duty;    /* the percentage of the time that it works */
    int64_t rate;    /* rows a second at most; 0 for any */
    Duration repeat; /* the pause between rounds; 0 for one round */
} Job;

typedef struct {
    Findings findings;
    int64_t *by_version; /* of a survey: `versions` counts, from version 1 on */
    size_t versions;
} Outcome;

/* What surveys and the state file call the column. */
Str pass_source(Arena *arena, const Job *job, const Column *column);

/* Shows its progress, and the values that it cannot read, on standard error. It outlasts a server or database that is
 * away for a minute, or for any time if the job repeats. */
RESULT pass_run(Job *job, Arena *arena, const Column *column, Outcome *out);

/* Whether to try again what has given this result; if so, it has said so and waited. `tries` starts at 0. */
bool job_retries(const Job *job, Result result, unsigned *tries);
