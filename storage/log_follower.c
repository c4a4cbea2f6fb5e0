/* Keeping up with the commits of another process, and changing between following and writing. */
#include "storage/keyspace.h"
#include "storage/store_internal.h"

/* One of our own commits is applied moments after a read can see it. */
#define APPLY_DEADLINE (15 * SECOND)

static void mark_applied(Store *store, Position position)
{
    HOLD_MUTEX(&store->mutex);
    store->applied = position;
    pthread_cond_broadcast(&store->progress);
}

/* A newer server may raise the format while this one follows it. Nothing from then on is applied, so this one serves
 * no more reads, and never gets as far as the lock. */
static RESULT check_format_after(Store *store, const NewCommits *new_commits)
{
    KeyRange row = {.from = STR(KEYSPACE_FORMAT)};
    store->must_check_format |= new_commits->commits == NULL;
    for (size_t i = 0; new_commits->commits != NULL && i < new_commits->count; i++)
        store->must_check_format |= changes_touch(new_commits->commits[i], (ReadSet){.items = &row, .count = 1});
    Position at = 0;
    ENSURE(!store->must_check_format || !failed(store_check_format(store, &at)), ERR_UNAVAILABLE, "%s",
           error_message());
    store->must_check_format = false;
    return OK;
}

static RESULT apply_new_commits(Store *store, bool *has_more)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    NewCommits new_commits = {0};
    GUARD(store->engine->follow(store->engine, arena, &new_commits));
    if (new_commits.commits == NULL)
        store_announce(store, NULL, new_commits.head);
    for (size_t i = 0; new_commits.commits != NULL && i < new_commits.count; i++)
        store_announce(store, &new_commits.commits[i], new_commits.head - new_commits.count + i + 1);
    GUARD(check_format_after(store, &new_commits));
    mark_applied(store, new_commits.head);
    *has_more = new_commits.has_more;
    return OK;
}

/* A group that was being written when the store stopped writing still has to be announced, or to fail. */
static void await_own_commits(Store *store)
{
    HOLD_MUTEX(&store->mutex);
    while (store->queue != NULL)
        pthread_cond_wait(&store->progress, &store->mutex);
}

/* The caller holds `following`, without which the store cannot become writable. */
static RESULT follow_to(Store *store, Position position)
{
    if (store->is_writable)
        return OK;
    await_own_commits(store);
    for (bool has_more = true; has_more && store->applied < position;)
        GUARD(apply_new_commits(store, &has_more));
    return OK;
}

static RESULT catch_up_to(Store *store, Position position)
{
    HOLD_MUTEX(&store->following);
    return follow_to(store, position);
}

Result store_catch_up(Store *store)
{
    return catch_up_to(store, POSITION_UNKNOWN);
}

Result store_start_writing(Store *store)
{
    HOLD_MUTEX(&store->following);
    if (store->is_writable)
        return OK;
    GUARD(follow_to(store, POSITION_UNKNOWN));
    Position at = 0;
    GUARD(store_check_format(store, &at));
    store->writing_since = store->applied;
    store->is_writable = true;
    return OK;
}

void store_stop_writing(Store *store)
{
    if (store->engine->follow == NULL)
        return;
    HOLD_MUTEX(&store->mutex);
    store->is_writable = false;
    pthread_cond_broadcast(&store->progress);
}

bool store_is_writable(const Store *store)
{
    return store->is_writable;
}

static void await_while_writing(Store *store, Position position)
{
    HOLD_MUTEX(&store->mutex);
    const Duration deadline = clock_monotonic() + APPLY_DEADLINE;
    while (store->applied < position && store->is_writable &&
           clock_wait_until(&store->progress, &store->mutex, deadline))
        continue;
}

/* A read has seen commits that this store did not make. That means that another process is writing, unless the read
 * began before this store became writable. */
static RESULT follow_other_writer(Store *store, Position known)
{
    HOLD_MUTEX(&store->following);
    if (known >= store->writing_since)
        store_stop_writing(store);
    GUARD(follow_to(store, POSITION_UNKNOWN));
    return CONFLICT;
}

Result store_await(Store *store, Position known, Position position)
{
    if (store->applied >= position)
        return OK;
    if (position == POSITION_UNKNOWN)
        return follow_other_writer(store, known);
    await_while_writing(store, position);
    if (store->applied < position)
        GUARD(catch_up_to(store, position));
    return store->applied >= position ? OK : CONFLICT;
}

Position store_head_in_doubt(const Store *store)
{
    const Position sent = store->sent;
    const Position applied = store->applied;
    return sent > applied ? sent : applied;
}

/* The caller holds the mutex. */
static bool is_in_doubt(const Store *store, const StoreTxn *txn)
{
    return store->applied < txn->in_doubt && store->queue != NULL;
}

Result store_confirm_reads(StoreTxn *txn)
{
    Store *store = txn->store;
    if (txn->position >= txn->in_doubt)
        return OK;
    HOLD_MUTEX(&store->mutex);
    /* The whole queue stands for the commit under way, which is at its front. */
    bool is_touched = commit_log_touches(&store->log, txn->position,
                                         store->log.head < txn->in_doubt ? store->log.head : txn->in_doubt, txn->reads);
    for (const StoreTxn *queued = store->queue; is_in_doubt(store, txn) && queued != NULL;
         queued = queued->next_in_queue)
        is_touched |= changes_touch(queued->changes, txn->reads);
    /* A commit whose outcome was lost has left the queue, and may have touched anything. */
    is_touched |= store->applied < txn->in_doubt && !store->is_writable;
    if (!is_touched)
        return OK;
    while (txn->mode != STORE_NEVER_BLOCK && is_in_doubt(store, txn))
        pthread_cond_wait(&store->progress, &store->mutex);
    return CONFLICT;
}
