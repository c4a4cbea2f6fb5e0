/* Runs a function on an Item in a transaction of its own, and deals with its failure. Unless they say otherwise, the
 * calls here fail only where the whole run must stop. */
#pragma once

#include "takeover/scope.h"

typedef struct {
    Scope *scope;
    Row row;          /* as it is stored; not present for a job without one */
    const Kind *kind; /* whose item the row is; may be NULL */
    Row replacement;  /* as it is stored: see Item */
    /* What to call the job in a report, if it has no row: a path from the root, and the row that it is about. */
    Str path;
    Str about;

    /* One of these. */
    RESULT (*call)(Item *item);
    ItemVisit visit;
    void *context;
} Job;

/* Commits, or reports the failure as a problem. `has_succeeded` may be NULL. */
RESULT job_run(const Job *job, bool *has_succeeded);

/* Commits, or else leaves the failure's message in error_message(). Nothing is reported. */
RESULT job_try(const Job *job, bool *has_succeeded);
/* The same, but it never commits. */
RESULT job_rehearse(const Job *job, bool *has_succeeded);

/* Commits. Any failure is returned. */
RESULT job_require(Scope *scope, ItemVisit visit, void *context);

/* Reports error_message() as a problem. If that is skipped, Coffer's store remembers the row, for job_was_skipped. */
RESULT job_report_failure(Run *run, Str path, Str row);
RESULT job_was_skipped(Run *run, Str row, bool *out);
RESULT job_forget_skipped(Run *run, Str row);

/* Gives an item another scope, and finds that in Coffer. Fails with ERR_NOT_FOUND if Coffer lacks it. */
RESULT item_enter(Item *item, Scope *scope);

/* Call before a write to the source, so that a job which fails later can take it back. */
RESULT job_will_write(Run *run);
