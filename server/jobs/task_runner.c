#include "server/jobs/task_runner.h"

#include <stdlib.h>

#include "api/records/change_journal.h"
#include "api/tenancy/namespace_lookup.h"
#include "auth/approle/backend.h"
#include "auth/lease/secret_lease.h"
#include "auth/token/backend.h"
#include "auth/token/batch.h"
#include "auth/token/records.h"
#include "base/log.h"
#include "base/os/ticker.h"
#include "engines/database/database.h"
#include "engines/transit/keys/use_counts.h"
#include "engines/transit/transit.h"
#include "policy/path_index.h"
#include "policy/policy_store.h"
#include "seal/barrier/namespace_barriers.h"
#include "server/cluster/cluster.h"
#include "server/jobs/transit_use_counts.h"
#include "server/lifecycle/lifecycle.h"
#include "server/sys/mounts/remount.h"
#include "server/tenancy/mount_changes.h"

#define IDLE_PAUSE (250 * MILLISECOND)
#define FAILURE_PAUSE (5 * SECOND)
#define RETRY_DELAY MINUTE
/* Bounds on one step's transaction, which requests' commits may have to wait behind. */
#define TASKS_IN_A_STEP 64
#define WRITES_IN_A_STEP 1000
#define TIME_IN_A_STEP (250 * MILLISECOND)
#define NAMESPACES_IN_A_TICK 8

/* clang-format off */
static const TaskKind *const KINDS[] = {
    &SWEEP_NAMESPACE_TASK,
    &SWEEP_MOUNT_TASK,
    &REMOUNT_STATUS_TASK,
    &EXPIRE_POLICY_TASK,
    &INDEX_POLICIES_TASK,
    &TOKEN_EXPIRY_TASK,
    &TOKEN_CHILDREN_TASK,
    &TOKEN_LOST_CHILDREN_TASK,
    &TOKEN_TIDY_TASK,
    &SECRET_ID_EXPIRY_TASK,
    &SECRET_ID_SWEEP_TASK,
    &SECRET_ID_TIDY_TASK,
    &BATCH_KEY_EXPIRY_TASK,
    &TRANSIT_ROTATION_TASK,
    &SECRET_EXPIRY_TASK,
    &SECRET_RELEASE_TASK,
    &SECRET_REVOCATION_TASK,
    &DATABASE_ROTATION_TASK,
};
/* clang-format on */

struct TaskRunner {
    Node *node;
    Ticker *ticker;
    size_t next_sealable;
};

typedef struct {
    Str sealable; /* whose agenda; empty for the server's */
    bool did_work;
    const Task *running; /* to blame if the transaction is doomed */
} Step;

static RESULT postpone(Txn *txn, void *context)
{
    Task task = *(const Task *)context;
    GUARD(task_queue_remove(txn, &task));
    GUARD(namespace_by_id(txn, task.ns->id, &task.ns));
    task.due = txn_now(txn) + RETRY_DELAY;
    return task.ns != NULL ? task_queue_add(txn, &task) : OK;
}

Result task_runner_run(Txn *txn, const Task *task)
{
    for (size_t i = 0; i < COUNT_OF(KINDS); i++) {
        if (!str_is(task->kind, KINDS[i]->name))
            continue;
        /* Removed first, so that the task can put itself back. */
        bool again = false;
        GUARD(task_queue_remove(txn, task));
        GUARD(KINDS[i]->run(txn, task, &again));
        GUARD(txn_status(txn));
        GUARD(journal_check(txn)); /* it may have reached into a namespace below its own */
        return again ? task_queue_add(txn, task) : OK;
    }
    return FAIL(ERR_INTERNAL, "this version does not know the kind");
}

static RESULT run_due_tasks(Txn *txn, void *context)
{
    Step *step = context;
    *step = (Step){step->sealable};
    Task *tasks = NULL;
    size_t count = 0;
    GUARD(task_queue_due(txn, step->sealable, TASKS_IN_A_STEP, &tasks, &count));
    const Duration end = clock_monotonic() + TIME_IN_A_STEP;
    for (size_t i = 0; i < count && txn_mark(txn).writes < WRITES_IN_A_STEP && clock_monotonic() < end; i++) {
        step->running = &tasks[i];
        GUARD(task_runner_run(txn, &tasks[i]));
    }
    *step = (Step){step->sealable, .did_work = txn_has_effects(txn)};
    return OK;
}

static bool is_serving(const Node *node)
{
    return lifecycle_is_unsealed(node->lifecycle) && cluster_is_active(node->cluster);
}

/* Does one step, and returns how long to rest. Resting as long as it worked leaves at least half to requests. */
static Duration work(Node *node, Str sealable)
{
    SCOPED(arena_free) Arena *arena = is_serving(node) ? arena_new(0) : NULL;
    if (arena == NULL)
        return IDLE_PAUSE;
    const Duration start = clock_monotonic();
    Step step = {sealable};
    const Result result = txn_run(&node->database, arena, run_due_tasks, &step);
    if (!failed(result))
        return step.did_work ? clock_monotonic() - start : IDLE_PAUSE;
    if (result.kind == ERR_NOT_ACTIVE)
        return IDLE_PAUSE;
    /* A task that has reached into a sealed tenant must not keep the front of the agenda. If it is storage or this
     * agenda's own keys that are missing, postponing fails too. */
    if (result.kind == ERR_UNAVAILABLE) {
        if (step.running != NULL)
            (void)failed(txn_run(&node->database, arena, postpone, (void *)step.running));
        return IDLE_PAUSE;
    }

    const Str kind = step.running != NULL ? step.running->kind : STR("agenda");
    if (result.kind != ERR_MOVING)
        log_error("background", "%.*s failed: %s", STR_ARG(kind), error_message());
    if (step.running != NULL && !failed(txn_run(&node->database, arena, postpone, (void *)step.running)))
        return IDLE_PAUSE;
    return FAILURE_PAUSE;
}

/* The tenants take turns, so that a tick asks storage no more often however many are unsealed. */
static Duration maintain_namespace_keyrings(TaskRunner *task_runner, Duration pause)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    NamespaceBarrier *namespace_barriers = NULL;
    size_t count = 0;
    if (arena == NULL || failed(namespace_barriers_list(task_runner->node->database.namespace_barriers, arena,
                                                        &namespace_barriers, &count)))
        return pause;
    for (size_t i = 0; i < count && i < NAMESPACES_IN_A_TICK; i++) {
        const Duration own = work(task_runner->node,
                                  barrier_namespace(namespace_barriers[task_runner->next_sealable++ % count].barrier));
        pause = own < pause ? own : pause;
    }
    return pause;
}

static Duration tick(void *context)
{
    TaskRunner *task_runner = context;
    const Duration pause = maintain_namespace_keyrings(task_runner, work(task_runner->node, STR_EMPTY));
    if (use_counts_is_due())
        transit_use_counts_flush(task_runner->node);
    return pause;
}

Result task_runner_start(Node *node, TaskRunner **out)
{
    TaskRunner *task_runner = malloc(sizeof *task_runner);
    ENSURE_ALLOCATED(task_runner);
    *task_runner = (TaskRunner){.node = node};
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
    transit_use_counts_flush(task_runner->node);
    free(task_runner);
}
