#include "server/http/worker_pool.h"

#include <errno.h>
#include <semaphore.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/scope.h"

/* A thread with nothing to do. The latest to rest is the first to be woken: its memory is still warm. */
typedef struct Sleeper {
    struct Sleeper *below;
    sem_t alarm;
    Job *job;
} Sleeper;

struct Workers {
    pthread_mutex_t mutex;
    Sleeper *sleepers; /* only while the queue is empty */
    Job *first;
    Job **end;
    size_t queued;
    bool is_closing;
    size_t thread_count;
    pthread_t threads[WORKERS_MAX];
};

RESULT workers_new(Workers **out)
{
    Workers *workers = malloc(sizeof(Workers));
    ENSURE_ALLOCATED(workers);
    *workers = (Workers){
        .mutex = BRIEF_MUTEX,
        .end = &workers->first,
    };
    *out = workers;
    return OK;
}

/* Gives the sleeper the first job of the queue, or NULL if the pool is closing. False if it has to wait for either. */
static bool take_job(Workers *workers, Sleeper *self)
{
    HOLD_MUTEX(&workers->mutex);
    self->job = workers->first;
    if (self->job != NULL) {
        workers->first = self->job->next;
        if (workers->first == NULL)
            workers->end = &workers->first;
        workers->queued--;
        return true;
    }
    if (workers->is_closing)
        return true;
    self->below = workers->sleepers;
    workers->sleepers = self;
    return false;
}

static Job *await_job(Workers *workers, Sleeper *self)
{
    if (!take_job(workers, self))
        TEMP_FAILURE_RETRY(sem_wait(&self->alarm));
    return self->job;
}

static void *work(void *workers)
{
    static _Thread_local Sleeper self;
    pthread_setname_np(pthread_self(), "worker");
    sem_init(&self.alarm, false, 0);
    for (Job *job = await_job(workers, &self); job != NULL; job = await_job(workers, &self))
        job->run(job);
    return NULL;
}

/* Sets `sleeper` to the thread that is to be woken for the job, or else queues the job. */
static RESULT assign(Workers *workers, Job *job, Sleeper **sleeper)
{
    HOLD_MUTEX(&workers->mutex);
    *sleeper = workers->sleepers;
    if (*sleeper != NULL) {
        workers->sleepers = (*sleeper)->below;
        (*sleeper)->job = job;
        return OK;
    }
    if (workers->thread_count < WORKERS_MAX &&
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
    Sleeper *sleeper = NULL;
    GUARD(assign(workers, job, &sleeper));
    if (sleeper != NULL)
        sem_post(&sleeper->alarm);
    return OK;
}

void workers_free(Workers *workers)
{
    if (workers == NULL)
        return;
    pthread_mutex_lock(&workers->mutex);
    workers->is_closing = true;
    while (workers->sleepers != NULL) {
        Sleeper *sleeper = workers->sleepers;
        workers->sleepers = sleeper->below;
        sem_post(&sleeper->alarm);
    }
    pthread_mutex_unlock(&workers->mutex);
    for (size_t i = 0; i < workers->thread_count; i++)
        pthread_join(workers->threads[i], NULL);
    free(workers);
}
