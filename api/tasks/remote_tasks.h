/* Remote tasks: background work that waits on another system, and so must not run on the task queue's thread.
 *
 * They are kept only in memory, and any of them may be dropped or run twice. The stored task that submits one therefore
 * puts itself back in the task queue, until it finds that the work is done. */
#pragma once

#include "api/records/txn.h"

typedef struct {
    NamespaceId ns;  /* whose share of the threads it takes */
    Str destination; /* the system that it calls. A namespace's tasks for one destination run in order */
    Str subject;
    /* The transaction is never committed: write with txn_run_apart. A failure is logged. With ERR_UNAVAILABLE the other
     * tasks that wait for the destination are dropped, since each would only wait as long. */
    RESULT (*run)(Txn *txn, Str subject);
} RemoteTask;

/* Queues the remote task once the transaction has committed. */
RESULT remote_task_send(Txn *txn, RemoteTask remote_task);

/* When to retry work that was first due at `since`: sooner at first, and at least every five minutes. */
Time remote_task_retry_time(Time since, Time now);

RESULT remote_tasks_new(const Database *database, RemoteTasks **out);

/* Drops the queued tasks, and waits for the running ones. Takes NULL. */
void remote_tasks_free(RemoteTasks *remote_tasks);
