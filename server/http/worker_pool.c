#include "server/http/worker_pool.h"

#include <errno.h>
#include <semaphore.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/scope.h"

/* A thread with nothing to do. They form a stack: the last to become idle is woken first, since its memory is still in
 * the cache. */
typedef struct IdleWorker {
    struct IdleWorker *next;
    sem_t wake_up;
    Job *job;
} IdleWorker;

struct Workers {
    pthread_mutex_t mutex;
    IdleWorker *idle_workers; /* only while the queue is empty */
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

/* Gives the worker the first job of the queue, or NULL if the pool is closing. False if it has to wait for either. */
static bool take_job(Workers *workers, IdleWorker *self)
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
    self->next = workers->idle_workers;
    workers->idle_workers = self;
    return false;
}

static Job *await_job(Workers *workers, IdleWorker *self)
{
    if (!take_job(workers, self))
        TEMP_FAILURE_RETRY(sem_wait(&self->wake_up));
    return self->job;
}

static void *work(void *workers)
{
    static _Thread_local IdleWorker self;
    pthread_setname_np(pthread_self(), "worker");
    sem_init(&self.wake_up, false, 0);
    for (Job *job = await_job(workers, &self); job != NULL; job = await_job(workers, &self))
        job->run(job);
    return NULL;
}

/* Sets `idle` to the thread that is to be woken for the job, or else queues the job. */
static RESULT assign(Workers *workers, Job *job, IdleWorker **idle)
{
    HOLD_MUTEX(&workers->mutex);
    *idle = workers->idle_workers;
    if (*idle != NULL) {
        workers->idle_workers = (*idle)->next;
        (*idle)->job = job;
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
    IdleWorker *idle = NULL;
    GUARD(assign(workers, job, &idle));
    if (idle != NULL)
        sem_post(&idle->wake_up);
    return OK;
}

void workers_free(Workers *workers)
{
    if (workers == NULL)
        return;
    pthread_mutex_lock(&workers->mutex);
    workers->is_closing = true;
    while (workers->idle_workers != NULL) {
        IdleWorker *idle = workers->idle_workers;
        workers->idle_workers = idle->next;
        sem_post(&idle->wake_up);
    }
    pthread_mutex_unlock(&workers->mutex);
    for (size_t i = 0; i < workers->thread_count; i++)
        pthread_join(workers->threads[i], NULL);
    free(workers);
}
