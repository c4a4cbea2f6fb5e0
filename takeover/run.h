/* What all steps of one takeover, or of one handing back, share. */
#pragma once

#include "api/records/txn.h"
#include "takeover/source/postgres.h"
#include "takeover/staging.h"
#include "takeover/takeover.h"

typedef enum {
    RUN_CHECKS, /* into a store that forgets; it goes on after a problem */
    RUN_COPIES, /* it stops at the first problem that is not skipped */
    RUN_UNDOES, /* it writes to the source, and nothing to Coffer; it goes on after a problem */
} RunMode;

typedef struct {
    Arena *arena;
    const TakeoverOptions *options;
    Report *report;
    RunMode mode;

    Source *source;
    PostgresSource *postgres; /* the same, or NULL */

    /* Coffer's store, between run_open_store and run_close_store. */
    Staging *staging;
    Database database;

    /* See takeover/keys.h. */
    StrList shares;
    StrMap unseal_keys;

    StrMap skipped_rows; /* in handing back: by whole name, those met so far that were skipped at the takeover */

    /* See takeover/job.c. */
    bool is_muted;  /* item_report does nothing */
    StrMap *redone; /* where item_redo puts whole names, which it copies to `redone_arena` */
    Arena *redone_arena;
    size_t open_jobs;  /* within each other */
    size_t savepoints; /* of the outermost of those */

    const char *step;
    uint64_t rows_done;
    uint64_t rows_total;

    Result failure;
    Str failure_message;
} Run;

/* Takes over the engine, even on failure. */
RESULT run_open_store(Run *run, Engine *engine);
/* Drops what has not been flushed. It does nothing if no store is open. */
void run_close_store(Run *run);

/* Flushes, and empties the cache, so that what is read next comes from storage. `format` is as for staging_flush. */
RESULT run_flush_and_forget(Run *run, Str format);
/* Whether it is time for a flush. Between namespaces that is sooner, so that a small one is never split. */
bool run_is_full(const Run *run, bool is_between_namespaces);

/* Makes a failure final, as one of a database is: it is no problem of the item that met it. Returns the result. */
RESULT run_fail(Run *run, Result result);
/* Such a failure, or that there is a problem which stops the run; or OK. */
RESULT run_status(const Run *run);
/* Fails if there is a problem that is not skipped. */
RESULT run_require_no_problems(const Run *run);

void run_start_step(Run *run, const char *step);
void run_advance(Run *run, uint64_t rows);
void run_end_step(Run *run);
