#include "server/jobs/task_runner.h"

#include <stdlib.h>

#include "api/records/change_journal.h"
#include "api/tenancy/namespace_lookup.h"
#include "base/log.h"
#include "base/os/ticker.h"
#include "engines/transit/keys/use_counts.h"
#include "seal/barrier/namespace_barriers.h"
#include "server/jobs/transit_use_counts.h"

#define IDLE_PAUSE (250 * MILLISECOND)
#define FAILURE_PAUSE (5 * SECOND)
#define RETRY_DELAY MINUTE
/* Bounds on one step's transaction, which requests' commits may have to wait behind. */
#define TASKS_IN_A_STEP 64
#define WRITES_IN_A_STEP 1000
#define TIME_IN_A_STEP (250 * MILLISECOND)
#define NAMESPACES_IN_A_TICK 8

struct TaskRunner {
    const JobContext *job;
    const TaskKind *const *kinds;
    Ticker *ticker;
    size_t next_sealable;
};

typedef struct {
    const TaskKind *const *kinds;
    Str sealable; /* the namespace whose queue it is; empty for the server's */
    bool did_work;
    const Task *running; /* the task to postpone if the transaction fails */
} Step;

static RESULT postpone(Txn *txn, void *context)
{
    Task task = *(const Task *)context;
    GUARD(task_queue_remove(txn, &task));
    GUARD(namespace_by_id(txn, task.ns->id, &task.ns));
    task.due = txn_now(txn) + RETRY_DELAY;
    return task.ns != NULL ? task_queue_add(txn, &task) : OK;
}

Result task_runner_run(const TaskKind *const *kinds, Txn *txn, const Task *task)
{
    for (size_t i = 0; kinds[i] != NULL; i++) {
        if (!str_is(task->kind, kinds[i]->name))
            continue;
        /* Removed first, so that the task can put itself back. */
        bool again = false;
        GUARD(task_queue_remove(txn, task));
        GUARD(kinds[i]->run(txn, task, &again));
        GUARD(txn_status(txn));
        GUARD(journal_check(txn)); /* it may have written to a namespace below its own */
        return again ? task_queue_add(txn, task) : OK;
    }
    return FAIL(ERR_INTERNAL, "this version does not know the kind");
}

static RESULT run_due_tasks(Txn *txn, void *context)
{
    Step *step = context;
    *step = (Step){step->kinds, step->sealable};
    Task *tasks = NULL;
    size_t count = 0;
    GUARD(task_queue_due(txn, step->sealable, TASKS_IN_A_STEP, &tasks, &count));
    const Duration end = clock_monotonic() + TIME_IN_A_STEP;
    for (size_t i = 0; i < count && txn_mark(txn).writes < WRITES_IN_A_STEP && clock_monotonic() < end; i++) {
        step->running = &tasks[i];
        GUARD(task_runner_run(step->kinds, txn, &tasks[i]));
    }
    *step = (Step){step->kinds, step->sealable, .did_work = txn_has_effects(txn)};
    return OK;
}

/* Does one step, and returns how long to rest. Resting as long as it worked leaves at least half to requests. */
static Duration run_step(const TaskRunner *task_runner, Str sealable)
{
    const JobContext *job = task_runner->job;
    SCOPED(arena_free) Arena *arena = job_may_write(job) ? arena_new(0) : NULL;
    if (arena == NULL)
        return IDLE_PAUSE;
    const Duration start = clock_monotonic();
    Step step = {task_runner->kinds, sealable};
    const Result result = txn_run(job->database, arena, run_due_tasks, &step);
    if (!failed(result))
        return step.did_work ? clock_monotonic() - start : IDLE_PAUSE;
    if (result.kind == ERR_NOT_ACTIVE)
        return IDLE_PAUSE;
    log_failure_origin("background", result);
    /* A task that needs a sealed namespace must not block the front of the queue. If storage or this queue's own keys
     * are what is unavailable, postponing fails too. */
    if (result.kind == ERR_UNAVAILABLE) {
        if (step.running != NULL)
            (void)failed(txn_run(job->database, arena, postpone, (void *)step.running));
        return IDLE_PAUSE;
    }

    const Str kind = step.running != NULL ? step.running->kind : STR("agenda");
    if (result.kind != ERR_MOVING)
        log_error("background", "%.*s failed: %s", STR_ARG(kind), error_message());
    if (step.running != NULL && !failed(txn_run(job->database, arena, postpone, (void *)step.running)))
        return IDLE_PAUSE;
    return FAILURE_PAUSE;
}

/* Each sealable namespace has a queue of its own. They take turns, so that the number of storage queries in a tick does
 * not grow with the number of namespaces. */
static Duration run_sealable_namespace_steps(TaskRunner *task_runner, Duration pause)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    NamespaceBarrier *namespace_barriers = NULL;
    size_t count = 0;
    if (arena == NULL || failed(namespace_barriers_list(task_runner->job->database->namespace_barriers, arena,
                                                        &namespace_barriers, &count)))
        return pause;
    for (size_t i = 0; i < count && i < NAMESPACES_IN_A_TICK; i++) {
        const Duration own =
            run_step(task_runner, barrier_namespace(namespace_barriers[task_runner->next_sealable++ % count].barrier));
        pause = own < pause ? own : pause;
    }
    return pause;
}

static Duration tick(void *context)
{
    TaskRunner *task_runner = context;
    const Duration pause = run_sealable_namespace_steps(task_runner, run_step(task_runner, STR_EMPTY));
    if (use_counts_is_due())
        transit_use_counts_flush(task_runner->job);
    return pause;
}

Result task_runner_start(const JobContext *job, const TaskKind *const *kinds, TaskRunner **out)
{
    TaskRunner *task_runner = malloc(sizeof *task_runner);
    ENSURE_ALLOCATED(task_runner);
    *task_runner = (TaskRunner){.job = job, .kinds = kinds};
    const Result started = ticker_start("background", tick, task_runner, &task_runner->ticker);
    if (failed(started))
        free(task_runner);
    else
        *out = task_runner;
    return started;
}

void task_runner_stop(TaskRunner *task_runner)
{
    ticker_stop(task_runner->ticker);
    transit_use_counts_flush(task_runner->job);
    free(task_runner);
}
