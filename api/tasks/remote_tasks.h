/* Background work that waits on another system, and so must not run on the thread that serves the agenda.
 *
 * Outings are kept in memory alone, and any may be dropped or run twice. The task that sends one therefore puts itself
 * back in the agenda, until it finds the work done. */
#pragma once

#include "api/records/txn.h"

typedef struct {
    NamespaceId ns; /* whose share of the threads it takes */
    Str lane;       /* what it reaches, within the namespace. A lane's outings run one after another */
    Str subject;
    /* The transaction is never committed: write with txn_run_apart. A failure is logged. With ERR_UNAVAILABLE the
     * outings that wait in the lane are dropped, since each would only wait as long. */
    RESULT (*run)(Txn *txn, Str subject);
} Outing;

/* Sends the outing once the transaction has committed. */
RESULT outing_send(Txn *txn, Outing outing);

/* When to try again what has been wanted since then: sooner at first, and at least every five minutes. */
Time outing_retry_time(Time since, Time now);

RESULT outings_new(const Database *database, Outings **out);

/* Drops what waits, and waits for what runs. Takes NULL. */
void outings_free(Outings *outings);
