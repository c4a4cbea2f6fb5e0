/* The pool of threads for requests that have to wait. They are started as work arrives, up to a bound. */
#pragma once

#include "base/result.h"

#define WORKERS_MAX 256
#define WORKERS_MAX_QUEUED 4096

typedef struct Workers Workers;

typedef struct Job {
    void (*run)(struct Job *job);
    struct Job *next;
} Job;

RESULT workers_new(Workers **out);

/* Has the job run, in the order of arrival. Never waits; fails with ERR_UNAVAILABLE when the queue is full. */
RESULT workers_submit(Workers *workers, Job *job);

/* Runs what is queued, ends the threads, and frees. Takes NULL. */
void workers_free(Workers *workers);
