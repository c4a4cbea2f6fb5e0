/* A request on a node that is not the active one: it is served here once the node is known to be current, or there. */
#pragma once

#include "server/pipeline/dispatch.h"

/* Notes what this node may do for the request. Call it before its transaction begins. */
void standby_assess(Dispatch *dispatch);

/* Once the call is located: dooms its transaction with ERR_NOT_ACTIVE unless this node may serve it now. */
RESULT standby_check(Dispatch *dispatch);

/* Before the commit: on the active node, fails with ERR_CONFLICT if a standby may have shown what the request missed.
 */
RESULT standby_confirm_reads(Dispatch *dispatch, Txn *txn, StoreMode mode);

/* After such a failure: waits until the request is worth another attempt here, or has the active node answer it, which
 * sets `is_answered`. */
RESULT standby_wait_or_forward(Dispatch *dispatch, bool *is_answered);
