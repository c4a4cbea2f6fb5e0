/* Decides where a request is served in a cluster. A standby serves a read itself once it is known to be up to date, and
 * forwards everything else to the active node. */
#pragma once

#include "server/pipeline/attempt.h"
#include "server/pipeline/consistency.h"

/* Which nodes may serve the request.
 *
 *   ACTIVE_NODE <-> ANY_NODE      standby_check decides from the route, in each attempt on a standby
 *   ANY_NODE     -> ACTIVE_NODE   standby_note_commit, when a commit's outcome is unknown */
typedef enum {
    SERVED_BY_ACTIVE_NODE,
    SERVED_BY_ANY_NODE,
} ServedBy;

typedef struct {
    Consistency consistency; /* what the client asks for */
    ServedBy served_by;
    bool is_up_to_date;      /* this standby has every commit that the request must see; once true, it stays true */
    bool is_on_active_node;  /* when the latest attempt began */
    bool has_awaited_commit; /* the one that was under way when the request arrived */
    Duration deadline;       /* for finding an active node; 0 until the first wait */
} StandbyState;

/* Notes this node's role and freshness. Call it before the attempt's transaction begins. */
void standby_begin_attempt(Dispatch *dispatch);

/* The same for a subrequest, which runs in its parent's transaction. */
void standby_begin_subrequest(Dispatch *dispatch, const Dispatch *parent);

/* Call once the attempt is located. Fails the transaction with ERR_NOT_ACTIVE unless this node may serve it now. */
RESULT standby_check(Dispatch *dispatch);

/* Call before the commit. On the active node, it fails with ERR_CONFLICT if the request has missed a commit that a
 * standby may already have shown. */
RESULT standby_confirm_reads(Dispatch *dispatch, Txn *txn, StoreMode mode);

/* Call after the commit, with its result. */
void standby_note_commit(Dispatch *dispatch, Result committed);

/* Whether an attempt that ended in `result` calls for standby_wait_or_forward. */
bool standby_needs_active_node(const Dispatch *dispatch, Result result);

/* Either waits until another attempt here may succeed, or has the active node answer, which sets `is_answered`. */
RESULT standby_wait_or_forward(Dispatch *dispatch, bool *is_answered);
