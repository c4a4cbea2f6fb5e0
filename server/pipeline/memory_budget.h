/* A request's memory. The exchange's arena holds what all attempts share. An attempt on a worker has an arena of its
 * own, which goes when the next begins. Together they are held to the listener's `max_request_memory`. */
#pragma once

#include "server/pipeline/dispatch.h"

RESULT budget_open(Dispatch *dispatch);

/* Begins an attempt, under the limit. `conflicts` is NULL on an event loop. The calls of the attempt before are gone if
 * this succeeds. */
RESULT budget_begin_attempt(Dispatch *dispatch, const Conflicts *conflicts, Txn **out);

/* The bytes that a request may hold. */
size_t budget_allowance(const Dispatch *dispatch);

/* Just before a commit, after which a request can no longer be refused: allows as much again, for its reply. */
void budget_extend(Dispatch *dispatch);

/* Lifts the limit, and forgets that it was exceeded. */
void budget_lift(Dispatch *dispatch);

/* The failure that names the limit. */
RESULT budget_refusal(const Dispatch *dispatch);
