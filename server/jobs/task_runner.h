/* The thread that works through the agenda while the node serves: expiry and sweeps. */
#pragma once

#include "api/tasks/task_queue.h"
#include "server/node.h"

typedef struct TaskRunner TaskRunner;

RESULT task_runner_start(Node *node, TaskRunner **out);

/* Waits for the step under way, and frees. */
void task_runner_stop(TaskRunner *task_runner);

/* One step of a task that is due, within the caller's transaction. */
RESULT task_runner_run(Txn *txn, const Task *task);
