/* Limits a request's memory to the listener's `max_request_memory`. The exchange's arena holds what all attempts share.
 * An attempt on a worker has its own arena, which is freed when the next begins. The limit covers them together. */
#pragma once

#include "server/pipeline/attempt.h"

typedef struct {
    Budget budget;
    struct AttemptArena *attempt_arenas; /* the latest first */
} MemoryBudget;

/* Starts counting, with no limit yet. */
RESULT memory_budget_open(Dispatch *dispatch);

/* Begins an attempt's transaction, and sets the limit. `conflicts` is NULL on an event loop. If this succeeds, the
 * previous attempt's memory may be gone. */
RESULT memory_budget_begin_attempt(Dispatch *dispatch, const Conflicts *conflicts, Txn **out);

/* The bytes that a request may hold. */
size_t memory_budget_allowance(const Dispatch *dispatch);

bool memory_budget_is_exceeded(const Dispatch *dispatch);

/* Keeps handlers from lifting the limit for the rest of this attempt. */
void memory_budget_fix(Dispatch *dispatch);

/* Doubles the limit, to leave room for the reply. Call it just before a commit, after which it is too late to refuse.
 */
void memory_budget_extend(Dispatch *dispatch);

/* Lifts the limit, and forgets that it was exceeded. */
void memory_budget_lift(Dispatch *dispatch);

/* The failure that names the limit. */
RESULT memory_budget_refusal(const Dispatch *dispatch);
