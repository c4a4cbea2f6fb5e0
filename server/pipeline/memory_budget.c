#include "server/pipeline/memory_budget.h"

#define USUAL_ATTEMPT_SIZE 16384
/* The largest body is held as it came, parsed, encoded and encrypted, beside the records that it replaces. */
#define ALLOWANCE_IN_BODIES 16
#define USUAL_LARGEST_BODY ((size_t)32 << 20)
#define USUAL_PARSING_OVERHEAD ((size_t)512 << 10)

typedef struct Attempt {
    Arena *arena;
    const Txn *txn; /* NULL if it did not begin */
    struct Attempt *earlier;
} Attempt;

static void free_attempts(void *context)
{
    const Passage *passage = context;
    for (const Attempt *attempt = passage->attempts; attempt != NULL; attempt = attempt->earlier)
        arena_free(attempt->arena);
}

Result budget_open(Passage *passage)
{
    passage->budget.limit = SIZE_MAX;
    arena_set_budget(passage->exchange->arena, &passage->budget);
    return arena_defer(passage->exchange->arena, free_attempts, passage);
}

static RESULT begin_on_worker(Passage *passage, Conflicts conflicts, Txn **out)
{
    Arena *lasting = passage->exchange->arena;
    Attempt *attempt = ARENA_NEW(lasting, Attempt);
    ENSURE_ALLOCATED(attempt);
    Attempt *last = passage->attempts;
    *attempt = (Attempt){arena_new_beside(lasting, USUAL_ATTEMPT_SIZE), NULL, last};
    passage->attempts = attempt;
    ENSURE_ALLOCATED(attempt->arena);
    GUARD(txn_begin_after(&passage->exchange->origin.node->database, attempt->arena, conflicts, out));
    txn_set_lasting_arena(*out, lasting);
    attempt->txn = *out;
    if (last != NULL && (last->txn == NULL || !txn_is_retained(last->txn))) {
        attempt->earlier = last->earlier;
        arena_free(last->arena);
    }
    return OK;
}

Result budget_begin_attempt(Passage *passage, const Conflicts *conflicts, Txn **out)
{
    const Exchange *exchange = passage->exchange;
    GUARD(conflicts != NULL ? begin_on_worker(passage, *conflicts, out)
                            : txn_begin(&exchange->origin.node->database, exchange->arena, STORE_NEVER_BLOCK, out));
    passage->budget.limit = budget_allowance(passage);
    passage->budget.is_fixed = false;
    return OK;
}

static size_t larger(size_t a, size_t b)
{
    return a > b ? a : b;
}

size_t budget_allowance(const Passage *passage)
{
    const ListenerConfig *listener = passage->exchange->origin.listener;
    if (listener == NULL)
        return ALLOWANCE_IN_BODIES * USUAL_LARGEST_BODY;
    if (listener->max_request_memory != 0)
        return listener->max_request_memory;
    /* A standby of an earlier release does not tell its `max_request_size`. */
    const size_t sent = larger(listener->max_request_size, passage->exchange->body.len);
    const size_t parsed = larger(listener->json_limits.max_memory, USUAL_PARSING_OVERHEAD) - USUAL_PARSING_OVERHEAD;
    const size_t body = larger(larger(sent, parsed), USUAL_LARGEST_BODY);
    return body < SIZE_MAX / ALLOWANCE_IN_BODIES ? ALLOWANCE_IN_BODIES * body : SIZE_MAX;
}

void budget_extend(Passage *passage)
{
    size_t *limit = &passage->budget.limit;
    *limit = *limit < SIZE_MAX / 2 ? 2 * *limit : SIZE_MAX;
}

void budget_lift(Passage *passage)
{
    passage->budget.limit = SIZE_MAX;
    passage->budget.is_exceeded = false;
}

Result budget_refusal(const Passage *passage)
{
    return FAIL(ERR_TOO_LARGE,
                "the request needs more than %zu bytes of memory (the listener's max_request_memory): "
                "split it, or list in pages",
                budget_allowance(passage));
}
