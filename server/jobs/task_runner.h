/* The thread that works through the task queue while the node serves: expiry and sweeps. */
#pragma once

#include "api/tasks/task_queue.h"
#include "server/jobs/job_context.h"

typedef struct TaskRunner TaskRunner;

/* `kinds` ends with NULL. Both arguments must outlive the runner. */
RESULT task_runner_start(const JobContext *job, const TaskKind *const *kinds, TaskRunner **out);

/* Waits for the step under way, and frees. */
void task_runner_stop(TaskRunner *task_runner);

/* One step of a task that is due, within the caller's transaction. */
RESULT task_runner_run(const TaskKind *const *kinds, Txn *txn, const Task *task);
