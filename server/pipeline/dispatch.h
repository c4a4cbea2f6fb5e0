/* A request from its arrival to its reply. It lasts across all of the request's attempts. */
#pragma once

#include "server/pipeline/attempt.h"
#include "server/pipeline/auditing.h"
#include "server/pipeline/cell_routing.h"
#include "server/pipeline/inline_login.h"
#include "server/pipeline/memory_budget.h"
#include "server/pipeline/rate_limit.h"
#include "server/pipeline/standby.h"
#include "server/pipeline/subrequests.h"
#include "server/pipeline/token_uses.h"

/* Parsing more than this would hold up an event loop's other connections. */
#define LARGEST_BODY_ON_A_LOOP 65536

/* How long the active node, or another cell, may take to answer. */
#define FORWARD_TIME (90 * SECOND)

struct Dispatch {
    HttpExchange *exchange;
    Duration started; /* on the monotonic clock */
    Request parsed;   /* not yet located; each attempt starts from a copy */
    Attempt *attempt; /* the latest */
    bool has_committed;

    /* One part for each concern. The file beside it changes that part, and its header describes it. */
    MemoryBudget memory;          /* memory_budget.c */
    StandbyState standby;         /* standby.c */
    CellSignature cell_signature; /* cell_routing.c */
    RateState rate;               /* rate_limit.c */
    InlineLogin login;            /* inline_login.c */
    TokenUse token_use;           /* token_uses.c */
    AuditingState auditing;       /* auditing.c */
    Subrequests subrequests;      /* subrequests.c: those that this request makes */
    ChildState child;             /* subrequests.c: set only if this request is itself a subrequest */
};

/* Takes the request through all of its steps but the commit, and leaves the outcome in `attempt`. It fails only when
 * there is no outcome to report, because the transaction has failed or must be run again. */
RESULT dispatch_run_attempt(Dispatch *dispatch, Txn *txn);
