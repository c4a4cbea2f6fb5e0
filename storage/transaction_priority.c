/* Priority: a transaction that keeps conflicting holds back the writers of what it has read or is reading, and no
 * others. Of two that have it, the later waits for the earlier, so they cannot wait for each other. */
#include "base/strmap.h"
#include "storage/store_internal.h"

/* Priority lapses this long after its holder's latest read, so that a holder that waits on another system soon lets
 * others go ahead. It never lasts longer than PRIORITY_TIME. */
#define PRIORITY_IDLE_TIME (2 * SECOND)
#define PRIORITY_TIME (20 * SECOND)

static void end_with_arena(void *txn)
{
    store_end(txn);
}

/* A transaction that runs within another must not wait for that. */
static bool blocks_this_thread(const StoreTxn *holder)
{
    return !pthread_equal(holder->priority.thread, pthread_self()) && clock_monotonic() < holder->priority.until;
}

static const StoreTxn *holder_with_cause(const Store *store, ConflictCause cause)
{
    const StoreTxn *holder = store->holders;
    while (holder != NULL && (holder->priority.cause != cause || !blocks_this_thread(holder)))
        holder = holder->priority.next;
    return holder;
}

Result store_take_priority(StoreTxn *txn, ConflictCause cause)
{
    Store *store = txn->store;
    GUARD(arena_defer(txn->arena, end_with_arena, txn));
    HOLD_MUTEX(&store->mutex);
    /* If transactions with the same cause ran at once, all but one would conflict again. */
    for (const StoreTxn *other; cause != 0 && (other = holder_with_cause(store, cause)) != NULL;)
        (void)clock_wait_until(&store->progress, &store->mutex, other->priority.until);
    const Duration now = clock_monotonic();
    txn->priority = (Priority){.is_held = true,
                               .thread = pthread_self(),
                               .cause = cause,
                               .until = now + PRIORITY_IDLE_TIME,
                               .end = now + PRIORITY_TIME};
    StoreTxn **last = &store->holders;
    while (*last != NULL)
        last = &(*last)->priority.next;
    *last = txn;
    txn->in_doubt = store->sent;
    txn->position = store->applied;
    return OK;
}

void store_end(StoreTxn *txn)
{
    if (!txn->priority.is_held)
        return;
    Store *store = txn->store;
    HOLD_MUTEX(&store->mutex);
    StoreTxn **link = &store->holders;
    while (*link != txn)
        link = &(*link)->priority.next;
    *link = txn->priority.next;
    txn->priority = (Priority){0};
    pthread_cond_broadcast(&store->progress);
}

static ReadSet only(const KeyRange *range)
{
    return (ReadSet){.items = (KeyRange *)range, .count = 1};
}

static bool is_written_in_queue(const Store *store, KeyRange range)
{
    const StoreTxn *queued = store->queue;
    while (queued != NULL && !changes_touch(queued->changes, only(&range)))
        queued = queued->next_in_queue;
    return queued != NULL;
}

void store_will_read(StoreTxn *txn, KeyRange range)
{
    Priority *priority = &txn->priority;
    if (!priority->is_held)
        return;
    Store *store = txn->store;
    HOLD_MUTEX(&store->mutex);
    const Duration until = clock_monotonic() + PRIORITY_IDLE_TIME;
    priority->until = until < priority->end ? until : priority->end;
    priority->next_read = (KeyRange){str_copy(txn->arena, range.from), str_copy(txn->arena, range.to)};
    while (is_written_in_queue(store, range) && clock_wait_until(&store->progress, &store->mutex, until))
        continue;
    if (!priority->may_be_stale)
        txn->position = store->applied;
    priority->next_read_may_be_stale =
        commit_log_touches(&store->log, txn->position, store->log.head, only(&priority->next_read));
}

Result priority_note_read(StoreTxn *txn, KeyRange range)
{
    Store *store = txn->store;
    Priority *priority = &txn->priority;
    HOLD_MUTEX(&store->mutex);
    const bool was_protected = key_range_covers(priority->next_read, range) && !priority->next_read_may_be_stale;
    if (!was_protected && commit_log_touches(&store->log, txn->position, store->log.head, only(&range)))
        priority->may_be_stale = true;
    return read_set_add(txn->arena, &txn->reads, range);
}

void priority_end_scan(StoreTxn *txn)
{
    if (!txn->priority.is_held)
        return;
    HOLD_MUTEX(&txn->store->mutex);
    txn->priority.next_read = (KeyRange){0};
    pthread_cond_broadcast(&txn->store->progress);
}

static const StoreTxn *blocking_holder(const StoreTxn *writer)
{
    for (const StoreTxn *holder = writer->store->holders; holder != NULL && holder != writer;
         holder = holder->priority.next) {
        if (blocks_this_thread(holder) && (changes_touch(writer->changes, holder->reads) ||
                                           changes_touch(writer->changes, only(&holder->priority.next_read))))
            return holder;
    }
    return NULL;
}

void priority_await_holders(StoreTxn *writer)
{
    Store *store = writer->store;
    for (const StoreTxn *holder; store->is_writable && (holder = blocking_holder(writer)) != NULL;)
        (void)clock_wait_until(&store->progress, &store->mutex, holder->priority.until);
}

void priority_note_commit(Store *store, const Rows *changes)
{
    for (StoreTxn *holder = store->holders; holder != NULL; holder = holder->priority.next) {
        Priority *priority = &holder->priority;
        priority->may_be_stale |= changes == NULL || changes_touch(*changes, holder->reads);
        priority->next_read_may_be_stale |= changes == NULL || changes_touch(*changes, only(&priority->next_read));
    }
}

Result store_conflict_over(StoreTxn *txn, const Str *read)
{
    txn->conflict_cause = read != NULL ? str_hash(*read) : 0;
    return CONFLICT;
}

ConflictCause store_conflict_cause(const StoreTxn *txn)
{
    return txn->conflict_cause;
}

Result store_check_reads(StoreTxn *txn, Position until)
{
    const CommitLog *log = &txn->store->log;
    /* It has been told of every commit, so it does not matter how far back the log goes. */
    if (txn->priority.is_held && !txn->priority.may_be_stale)
        return OK;
    const Str *read = NULL;
    return commit_log_find(log, txn->position, until, txn->reads, &read) ? store_conflict_over(txn, read) : OK;
}
