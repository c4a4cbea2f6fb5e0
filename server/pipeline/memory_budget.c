#include "server/pipeline/memory_budget.h"

#include "server/pipeline/dispatch.h"

#define USUAL_ATTEMPT_SIZE 16384
/* The largest body is held as it came, parsed, encoded and encrypted, beside the records that it replaces. */
#define ALLOWANCE_IN_BODIES 16
#define USUAL_LARGEST_BODY ((size_t)32 << 20)
#define USUAL_PARSING_OVERHEAD ((size_t)512 << 10)

typedef struct AttemptArena {
    Arena *arena;
    const Txn *txn; /* NULL if it did not begin */
    struct AttemptArena *earlier;
} AttemptArena;

static void free_attempts(void *context)
{
    const Dispatch *dispatch = context;
    for (const AttemptArena *attempt = dispatch->memory.attempt_arenas; attempt != NULL; attempt = attempt->earlier)
        arena_free(attempt->arena);
}

Result memory_budget_open(Dispatch *dispatch)
{
    dispatch->memory.budget.limit = SIZE_MAX;
    arena_set_budget(dispatch->exchange->arena, &dispatch->memory.budget);
    return arena_defer(dispatch->exchange->arena, free_attempts, dispatch);
}

static RESULT begin_on_worker(Dispatch *dispatch, Conflicts conflicts, Txn **out)
{
    Arena *lasting = dispatch->exchange->arena;
    AttemptArena *attempt = ARENA_NEW(lasting, AttemptArena);
    ENSURE_ALLOCATED(attempt);
    AttemptArena *last = dispatch->memory.attempt_arenas;
    *attempt = (AttemptArena){arena_new_beside(lasting, USUAL_ATTEMPT_SIZE), NULL, last};
    dispatch->memory.attempt_arenas = attempt;
    ENSURE_ALLOCATED(attempt->arena);
    GUARD(txn_begin_after(dispatch->exchange->origin.services->database, attempt->arena, conflicts, out));
    txn_set_lasting_arena(*out, lasting);
    attempt->txn = *out;
    if (last != NULL && (last->txn == NULL || !txn_is_retained(last->txn))) {
        attempt->earlier = last->earlier;
        arena_free(last->arena);
    }
    return OK;
}

Result memory_budget_begin_attempt(Dispatch *dispatch, const Conflicts *conflicts, Txn **out)
{
    const HttpExchange *exchange = dispatch->exchange;
    GUARD(conflicts != NULL ? begin_on_worker(dispatch, *conflicts, out)
                            : txn_begin(exchange->origin.services->database, exchange->arena, STORE_NEVER_BLOCK, out));
    dispatch->memory.budget.limit = memory_budget_allowance(dispatch);
    dispatch->memory.budget.is_fixed = false;
    return OK;
}

static size_t larger(size_t a, size_t b)
{
    return a > b ? a : b;
}

size_t memory_budget_allowance(const Dispatch *dispatch)
{
    const ListenerConfig *listener = dispatch->exchange->origin.listener;
    if (listener == NULL)
        return ALLOWANCE_IN_BODIES * USUAL_LARGEST_BODY;
    if (listener->max_request_memory != 0)
        return listener->max_request_memory;
    /* A standby of an earlier release does not send its `max_request_size`. */
    const size_t sent = larger(listener->max_request_size, dispatch->exchange->body.len);
    const size_t decoded = larger(listener->json_limits.max_memory, USUAL_PARSING_OVERHEAD) - USUAL_PARSING_OVERHEAD;
    const size_t body = larger(larger(sent, decoded), USUAL_LARGEST_BODY);
    return body < SIZE_MAX / ALLOWANCE_IN_BODIES ? ALLOWANCE_IN_BODIES * body : SIZE_MAX;
}

bool memory_budget_is_exceeded(const Dispatch *dispatch)
{
    return dispatch->memory.budget.is_exceeded;
}

void memory_budget_fix(Dispatch *dispatch)
{
    dispatch->memory.budget.is_fixed = true;
}

void memory_budget_extend(Dispatch *dispatch)
{
    size_t *limit = &dispatch->memory.budget.limit;
    *limit = *limit < SIZE_MAX / 2 ? 2 * *limit : SIZE_MAX;
}

void memory_budget_lift(Dispatch *dispatch)
{
    dispatch->memory.budget.limit = SIZE_MAX;
    dispatch->memory.budget.is_exceeded = false;
}

Result memory_budget_refusal(const Dispatch *dispatch)
{
    return FAIL(ERR_TOO_LARGE,
                "the request needs more than %zu bytes of memory (the listener's max_request_memory): "
                "split it, or list in pages",
                memory_budget_allowance(dispatch));
}
