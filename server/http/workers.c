#include "server/http/workers.h"

#include <stdlib.h>

#include "base/scope.h"

struct Workers {
    pthread_mutex_t mutex;
    pthread_cond_t has_work;
    Job *first;
    Job **end;
    size_t queued;
    size_t running;
    bool is_closing;
    size_t thread_count;
    pthread_t threads[WORKERS_MAX];
};

RESULT workers_new(Workers **out)
{
    Workers *workers = malloc(sizeof(Workers));
    ENSURE_ALLOCATED(workers);
    *workers = (Workers){
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .has_work = PTHREAD_COND_INITIALIZER,
        .end = &workers->first,
    };
    *out = workers;
    return OK;
}

/* NULL once the pool is closing and its queue is empty. */
static Job *await_job(Workers *workers, bool has_finished_one)
{
    HOLD_MUTEX(&workers->mutex);
    workers->running -= has_finished_one;
    while (workers->first == NULL && !workers->is_closing)
        pthread_cond_wait(&workers->has_work, &workers->mutex);
    Job *job = workers->first;
    if (job == NULL)
        return NULL;
    workers->first = job->next;
    if (workers->first == NULL)
        workers->end = &workers->first;
    workers->queued--;
    workers->running++;
    return job;
}

static void *work(void *workers)
{
    pthread_setname_np(pthread_self(), "worker");
    for (Job *job = await_job(workers, false); job != NULL; job = await_job(workers, true))
        job->run(job);
    return NULL;
}

static RESULT enqueue(Workers *workers, Job *job)
{
    HOLD_MUTEX(&workers->mutex);
    const bool all_are_taken = workers->running + workers->queued >= workers->thread_count;
    if (all_are_taken && workers->thread_count < WORKERS_MAX &&
        pthread_create(&workers->threads[workers->thread_count], NULL, work, workers) == 0)
        workers->thread_count++;
    ENSURE(workers->thread_count > 0 && workers->queued < WORKERS_MAX_QUEUED, ERR_UNAVAILABLE,
           "too many requests are waiting");

    job->next = NULL;
    *workers->end = job;
    workers->end = &job->next;
    workers->queued++;
    return OK;
}

RESULT workers_submit(Workers *workers, Job *job)
{
    GUARD(enqueue(workers, job));
    pthread_cond_signal(&workers->has_work);
    return OK;
}

void workers_free(Workers *workers)
{
    if (workers == NULL)
        return;
    pthread_mutex_lock(&workers->mutex);
    workers->is_closing = true;
    pthread_mutex_unlock(&workers->mutex);
    pthread_cond_broadcast(&workers->has_work);
    for (size_t i = 0; i < workers->thread_count; i++)
        pthread_join(workers->threads[i], NULL);
    free(workers);
}
