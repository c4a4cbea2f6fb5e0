/* The thread that works through the agenda while the node serves: expiry and sweeps. */
#pragma once

#include "api/tasks/task_queue.h"
#include "server/node.h"

typedef struct Background Background;

RESULT background_start(Node *node, Background **out);

/* Waits for the step under way, and frees. */
void background_stop(Background *background);

/* One step of a task that is due, within the caller's transaction. */
RESULT background_run_task(Txn *txn, const Task *task);
