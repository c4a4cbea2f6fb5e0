/* Background work that waits on another system, and so must not run on the thread that serves the agenda.
 *
 * Outings are kept in memory alone, and any may be dropped or run twice. The task that sends one therefore puts itself
 * back in the agenda, until it finds the work done. */
#pragma once

#include "api/records/txn.h"

typedef struct {
    NamespaceId ns;  /* whose share of the threads it takes */
    Str destination; /* what it reaches, within the namespace. A lane's outings run one after another */
    Str subject;
    /* The transaction is never committed: write with txn_run_apart. A failure is logged. With ERR_UNAVAILABLE the
     * outings that wait in the lane are dropped, since each would only wait as long. */
    RESULT (*run)(Txn *txn, Str subject);
} RemoteTask;

/* Sends the outing once the transaction has committed. */
RESULT remote_task_send(Txn *txn, RemoteTask remote_task);

/* When to try again what has been wanted since then: sooner at first, and at least every five minutes. */
Time remote_task_retry_time(Time since, Time now);

RESULT remote_tasks_new(const Database *database, RemoteTasks **out);

/* Drops what waits, and waits for what runs. Takes NULL. */
void remote_tasks_free(RemoteTasks *remote_tasks);
