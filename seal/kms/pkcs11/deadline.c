/* Puts calls into a PKCS#11 module under a deadline. */
#include "seal/kms/pkcs11/client.h"

/* Once this many threads are stuck on one token, further calls to it fail at once. */
#define MAX_STUCK_JOBS 4

typedef struct Job Job;

struct Job {
    Arena *arena; /* holds the job itself */
    Pkcs11Task task;
    Str token; /* tells one module's token from another */
    Result result;
    Str output; /* or the message of a failure */

    /* Guarded by the mutex. */
    pthread_cond_t finished;
    bool is_done;
    bool is_abandoned; /* it is then among the stuck jobs, and its thread frees it */
    Job *next_stuck;
};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static Job *stuck_jobs;

static void job_free(Job *job)
{
    pthread_cond_destroy(&job->finished);
    arena_free(job->arena);
}
DEFINE_CLEANUP(Job, job_free)

static RESULT job_new(const Pkcs11Task *task, Job **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    ENSURE_ALLOCATED(arena);
    Job *job = ARENA_NEW(arena, Job);
    ENSURE_ALLOCATED(job);
    job->task = *task;
    job->task.options = json_clone(arena, task->options);
    job->task.key = json_clone(arena, task->key);
    Str *const borrowed[] = {&job->task.input, &job->task.extra, &job->task.signing.input, &job->task.signing.hash,
                             &job->task.signing.salt_length};
    for (size_t i = 0; i < COUNT_OF(borrowed); i++)
        *borrowed[i] = str_copy(arena, *borrowed[i]);
    job->token = json_to_text(arena, task->options);
    GUARD(arena_check(arena));
    clock_cond_init(&job->finished);
    job->arena = TAKE(arena);
    *out = job;
    return OK;
}

static void *work(void *context)
{
    Job *job = context;
    job->result = pkcs11_in_session(job->arena, &job->task, false, &job->output);
    if (job->result.kind == ERR_UNAVAILABLE)
        job->result = pkcs11_in_session(job->arena, &job->task, true, &job->output);
    if (!failed(job->result))
        job->result = arena_check(job->arena);
    if (failed(job->result))
        job->output = str_copy(job->arena, str_of(error_message()));

    HOLD_MUTEX(&mutex);
    job->is_done = true;
    pthread_cond_signal(&job->finished);
    if (job->is_abandoned) {
        Job **link = &stuck_jobs;
        while (*link != job)
            link = &(*link)->next_stuck;
        *link = job->next_stuck;
        job_free(job);
    }
    return NULL;
}

static size_t count_stuck(Str token)
{
    size_t count = 0;
    for (const Job *job = stuck_jobs; job != NULL; job = job->next_stuck)
        count += str_eq(job->token, token);
    return count;
}

Result pkcs11_run(const KmsCall *call, const Pkcs11Task *task, Str *out)
{
    SCOPED(job_free) Job *job = NULL;
    GUARD(job_new(task, &job));
    HOLD_MUTEX(&mutex);
    ENSURE(count_stuck(job->token) < MAX_STUCK_JOBS, ERR_UNAVAILABLE, "the module has not returned from earlier calls");
    pthread_t thread;
    ENSURE(pthread_create(&thread, NULL, work, job) == 0, ERR_INTERNAL, "cannot start a thread");
    while (!job->is_done && clock_wait_until(&job->finished, &mutex, call->deadline))
        continue;
    if (!job->is_done) {
        pthread_detach(thread);
        job->is_abandoned = true;
        job->next_stuck = stuck_jobs;
        stuck_jobs = TAKE(job);
        return FAIL(ERR_UNAVAILABLE, "the module did not answer in time");
    }
    pthread_join(thread, NULL); /* or the process could end while the thread still frees its libraries' state */
    ENSURE(!failed(job->result), job->result.kind, "%.*s", STR_ARG(job->output));
    *out = str_copy(call->arena, job->output);
    return arena_check(call->arena);
}
