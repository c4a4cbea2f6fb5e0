#include "api/records/change_journal.h"
#include "api/records/txn_internal.h"

#define USUAL_READ_COUNT 40
#define USUAL_ENTRY_SIZE 16384
#define CONFLICTS_BEFORE_PRIORITY 4
#define MAX_CONFLICTS 32

typedef struct AfterCommit {
    void (*call)(void *context);
    void *context;
    const struct AfterCommit *previous;
    bool has_effects; /* this call or an earlier one */
} AfterCommit;

static bool txn_is_valid(const Txn *txn)
{
    return txn->held_count <= txn->held_capacity && txn->counted.count <= txn->held_count &&
           (!txn->has_failed_on_seal || store_has_failed(txn->store));
}

static void release_held(void *context)
{
    const Txn *txn = context;
    for (size_t i = 0; i < txn->held_count; i++)
        cache_entry_release(txn->held[i]);
}

Result txn_begin(const Database *database, Arena *arena, StoreMode mode, Txn **out)
{
    Txn *txn = ARENA_NEW(arena, Txn);
    CacheEntry **held = ARENA_ARRAY(arena, CacheEntry *, USUAL_READ_COUNT);
    ENSURE_ALLOCATED(txn);
    ENSURE_ALLOCATED(held);
    *txn = (Txn){.database = database, .arena = arena, .held = held, .held_capacity = USUAL_READ_COUNT};
    txn->lasting_arena = arena;
    GUARD(arena_defer(arena, release_held, txn));
    GUARD(store_begin(database->store, arena, mode, &txn->store));
    txn->now = clock_now();
    *out = txn;
    return OK;
}

Result txn_hold(Txn *txn, CacheEntry *entry)
{
    INVARIANT(txn_is_valid(txn) && entry->references > 0);
    CacheEntry **held = arena_grow(txn->arena, txn->held, txn->held_count, &txn->held_capacity, sizeof(CacheEntry *));
    if (held == NULL) {
        cache_entry_release(entry);
        return OUT_OF_MEMORY;
    }
    txn->held = held;
    held[txn->held_count++] = entry;
    /* The few small entries of a usual request are not worth the counting. */
    const size_t size = arena_size(entry->arena);
    if ((txn->held_count <= USUAL_READ_COUNT && size <= USUAL_ENTRY_SIZE) ||
        strmap_get(&txn->counted, entry->key) == entry)
        return OK;
    arena_charge(txn->arena, size);
    GUARD(strmap_put(txn->arena, &txn->counted, entry->key, entry));
    return arena_check(txn->arena);
}

void txn_set_lasting_arena(Txn *txn, Arena *lasting)
{
    txn->lasting_arena = lasting;
}

Arena *txn_lasting_arena(const Txn *txn)
{
    return txn->lasting_arena;
}

void txn_retain(Txn *txn)
{
    txn->is_retained = true;
}

bool txn_is_retained(const Txn *txn)
{
    return txn->is_retained;
}

void txn_expose(Txn *txn)
{
    txn->is_exposed = true;
}

bool txn_is_exposed(const Txn *txn)
{
    return txn->is_exposed;
}

Result txn_fail(Txn *txn, Result failure)
{
    return store_fail(txn->store, failure);
}

Result txn_status(const Txn *txn)
{
    INVARIANT(txn_is_valid(txn));
    GUARD(store_status(txn->store));
    return arena_check(txn->arena);
}

static RESULT after_commit_in_order(const Txn *txn, const AfterCommit ***calls, size_t *count)
{
    for (const AfterCommit *call = txn->after_commit; call != NULL; call = call->previous)
        ++*count;
    *calls = ARENA_ARRAY(txn->arena, const AfterCommit *, *count);
    ENSURE_ALLOCATED(*calls);
    const AfterCommit *call = txn->after_commit;
    for (size_t i = *count; i > 0 && call != NULL; i--, call = call->previous)
        (*calls)[i - 1] = call;
    return OK;
}

Result txn_commit(Txn *txn)
{
    const AfterCommit **calls = NULL;
    size_t count = 0;
    GUARD(store_make_values(txn->store)); /* which may add calls */
    GUARD(after_commit_in_order(txn, &calls, &count));
    GUARD(txn_status(txn));
    GUARD(journal_note_writes(txn));
    GUARD(store_commit(txn->store));
    txn->after_commit = NULL;
    for (size_t i = 0; i < count; i++)
        calls[i]->call(calls[i]->context);
    return OK;
}

Result txn_begin_after(const Database *database, Arena *arena, Conflicts conflicts, Txn **out)
{
    ENSURE(conflicts.count <= MAX_CONFLICTS, ERR_UNAVAILABLE,
           "too many concurrent changes to the same data: try again");
    GUARD(txn_begin(database, arena, STORE_MAY_BLOCK, out));
    if (conflicts.count < CONFLICTS_BEFORE_PRIORITY)
        return OK;
    GUARD(store_take_priority((*out)->store, conflicts.cause));
    (*out)->now = clock_now(); /* it may have waited for another holder of priority */
    return OK;
}

void txn_count_conflict(const Txn *txn, Conflicts *conflicts)
{
    const ConflictCause cause = store_conflict_cause(txn->store);
    *conflicts = (Conflicts){conflicts->count + 1, cause != 0 ? cause : conflicts->cause};
}

static RESULT run_once(Txn *txn, Result (*work)(Txn *txn, void *context), void *context)
{
    const Result result = work(txn, context);
    GUARD(txn_status(txn));
    GUARD(result);
    return txn_commit(txn);
}

Result txn_run(const Database *database, Arena *arena, Result (*work)(Txn *txn, void *context), void *context)
{
    for (Conflicts conflicts = {0};;) {
        Txn *txn = NULL;
        GUARD(txn_begin_after(database, arena, conflicts, &txn));
        const Result result = run_once(txn, work, context);
        store_end(txn->store);
        if (result.kind != ERR_CONFLICT)
            return result;
        txn_count_conflict(txn, &conflicts);
    }
}

Arena *txn_arena(const Txn *txn)
{
    return txn->arena;
}

const Database *txn_database(const Txn *txn)
{
    return txn->database;
}

Result txn_require_unsealed(Txn *txn, const Namespace *ns)
{
    if (!namespace_is_sealed(ns))
        return OK;
    if (ns->session.len > 0)
        GUARD(store_require_writable(txn->store));
    return FAIL(ERR_UNAVAILABLE, "namespace is sealed");
}

Result txn_barrier(Txn *txn, const Namespace *ns, Barrier **out)
{
    *out = ns->sealable != NULL ? ns->barrier : txn->database->barrier;
    return *out != NULL ? OK : txn_fail_if_sealed(txn, ns);
}

Result txn_fail_if_sealed(Txn *txn, const Namespace *ns)
{
    const Result sealed = txn_require_unsealed(txn, ns);
    txn->has_failed_on_seal |= failed(sealed) && !store_has_failed(txn->store);
    return store_fail(txn->store, sealed);
}

Result txn_take_seal_failure(Txn *txn)
{
    if (!txn->has_failed_on_seal)
        return OK;
    txn->has_failed_on_seal = false;
    return store_take_failure(txn->store);
}

const Host *txn_host(const Txn *txn)
{
    return &txn->database->host;
}

Time txn_now(const Txn *txn)
{
    return txn->now;
}

StoreTxn *txn_store(const Txn *txn)
{
    return txn->store;
}

Result txn_require_blocking(Txn *txn)
{
    return store_require_blocking(txn->store);
}

static bool has_call_with_effects(const Txn *txn)
{
    return txn->after_commit != NULL && txn->after_commit->has_effects;
}

static RESULT add_call(Txn *txn, void (*call)(void *context), void *context, bool has_effects)
{
    AfterCommit *latest = ARENA_NEW(txn->arena, AfterCommit);
    ENSURE_ALLOCATED(latest);
    *latest = (AfterCommit){call, context, txn->after_commit, has_effects};
    txn->after_commit = latest;
    return OK;
}

Result txn_after_commit(Txn *txn, void (*call)(void *context), void *context)
{
    return add_call(txn, call, context, true);
}

Result txn_count_after_commit(Txn *txn, void (*call)(void *context), void *context)
{
    return add_call(txn, call, context, has_call_with_effects(txn));
}

TxnMark txn_mark(const Txn *txn)
{
    return (TxnMark){store_mark(txn->store), txn->after_commit};
}

void txn_undo(Txn *txn, TxnMark mark)
{
    store_undo(txn->store, mark.writes);
    txn->after_commit = mark.after_commit;
}

bool txn_has_effects(const Txn *txn)
{
    return store_mark(txn->store) > 0 || has_call_with_effects(txn);
}
