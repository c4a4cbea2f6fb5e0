/* An exchange on its way through the pipeline. */
#pragma once

#include "server/audit/settings.h"
#include "server/cells/peers.h"
#include "server/pipeline/attempt.h"
#include "server/pipeline/consistency.h"
#include "server/pipeline/rate_limit.h"

/* Parsing more than this would hold up an event loop's other connections. */
#define LARGEST_BODY_ON_A_LOOP 65536

/* How long the active node, or another cell, may take to answer. */
#define FORWARD_TIME (90 * SECOND)

/* The passages of the requests that one request has made: see inner.h. */
typedef struct {
    struct Dispatch **items; /* of all its attempts; those that the latest has not made have no `call` */
    size_t count;
    size_t capacity;

    /* Of the latest attempt. */
    TxnMark start;
    size_t next; /* the item that the next request may repeat */
    size_t made;
    size_t reply_bytes;
    size_t caller_bytes;
    size_t own_caller_bytes; /* what each request that acts as the outer one's caller adds to those; 0 until known */
    bool are_undone;
} Subrequests;

/* The request entry that the audit devices have. */
typedef struct {
    bool exists;
    Operation operation;
    bool is_authorised;
    Attempt *attempt; /* only of an inner passage, which a later attempt may not make again */
} RecordedRequest;

typedef struct Dispatch {
    /* Kept from one attempt to the next. */
    HttpExchange *exchange;
    Duration started; /* on the monotonic clock */
    ParsedRequest parsed;
    Str id;
    ParsedRequest parsed_login; /* of the inline login; its `data` is NULL until it is decoded */
    Str login_id;
    CellSignature cell_signature;
    Consistency consistency;
    bool is_current;           /* a standby has all that the request must see */
    bool could_be_served_here; /* by a standby that is current */
    Duration forwarding_deadline;
    bool has_outwaited_commit; /* the one that was under way when the request came */
    RecordedRequest recorded;
    const Caller *paid_caller; /* whose token's use has been committed ahead */
    RateState rate;
    struct Dispatch *outer; /* NULL unless another request made this one */
    Subrequests inner;
    uint8_t
        fingerprint[SHA256_SIZE]; /* of what an inner passage asks. Its exchange and asks are the latest attempt's */
    Budget budget;                /* see budget.h */
    struct AttemptArena *attempt_arenas;
    bool has_committed;

    /* Of the latest attempt. */
    Attempt *attempt;
    Attempt *login; /* NULL without an inline login */
    bool is_on_active_node;
    const struct Subrequest *subrequest; /* while an inner passage is under way */
    const Caller *lent_caller;           /* the outer request's inline login */
    bool is_audited;
    AuditSettings audit_settings;
} Dispatch;

static inline bool dispatch_login_has_failed(const Dispatch *dispatch)
{
    return dispatch->login != NULL && failed(dispatch->login->result);
}

/* Takes the request through all of its steps but the commit, and leaves the outcome in the passage's calls. It fails
 * only where there is no outcome to tell: the transaction is doomed, or has to be run again. */
RESULT dispatch_run_attempt(Dispatch *dispatch, Txn *txn);
