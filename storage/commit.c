/* Group commit. Each transaction is checked against all before it, then queued; the thread at the front of the queue
 * commits all that are waiting as one, while the next group gathers behind it. */
#include <stdio.h>
#include <stdlib.h>

#include "storage/keyspace.h"
#include "storage/store_internal.h"

/* Long enough for any transaction that waits on nothing outside. Past it others go ahead, so nothing can deadlock. */
#define PRIORITY_TIME (2 * SECOND)
#define OUTCOME_MESSAGE_SIZE 256

/* The caller holds the mutex. */
static void await_others_priority(Store *store, const StoreTxn *txn)
{
    while (store->priority != NULL && store->priority != txn && clock_monotonic() < store->priority_until)
        (void)clock_wait_until(&store->progress, &store->mutex, store->priority_until);
}

void store_take_priority(StoreTxn *txn)
{
    Store *store = txn->store;
    HOLD_MUTEX(&store->mutex);
    await_others_priority(store, txn);
    const Duration until = clock_monotonic() + PRIORITY_TIME;
    store->priority = txn;
    store->priority_until = until;
    while (store->queue != NULL && clock_wait_until(&store->progress, &store->mutex, until))
        continue;
}

void store_end(StoreTxn *txn)
{
    if (txn->mode != STORE_PRIORITY)
        return;
    Store *store = txn->store;
    HOLD_MUTEX(&store->mutex);
    txn->mode = STORE_MAY_BLOCK;
    if (store->priority == txn) {
        store->priority = NULL;
        pthread_cond_broadcast(&store->progress);
    }
}

/* Lists the changes in order, and their keys as a set of reads. */
static RESULT gather_changes(StoreTxn *txn, ReadSet *written_keys)
{
    *written_keys = (ReadSet){.items = ARENA_ARRAY(txn->arena, KeyRange, txn->write_count)};
    txn->outcome_message = arena_alloc(txn->arena, OUTCOME_MESSAGE_SIZE, 1);
    GUARD(arena_check(txn->arena));
    for (const SkipNode *node = txn->written.first[0]; node != NULL; node = node->next[0]) {
        GUARD(rows_add(txn->arena, &txn->changes, ((const Write *)node->value)->row));
        written_keys->items[written_keys->count++] = (KeyRange){.from = node->key};
    }
    return OK;
}

/* Two writes of one key never share a group either: each must be what storage holds at its position. */
static bool conflicts_with_queue(const Store *store, ReadSet reads, ReadSet written_keys)
{
    for (const StoreTxn *queued = store->queue; queued != NULL; queued = queued->next_in_queue) {
        if (changes_touch(queued->changes, reads) || changes_touch(queued->changes, written_keys))
            return true;
    }
    return false;
}

/* The caller holds the mutex. */
static RESULT join_queue(Store *store, StoreTxn *txn, ReadSet written_keys)
{
    await_others_priority(store, txn);
    if (!store->is_writable)
        return NOT_ACTIVE;
    /* Running again before the rival is applied would only conflict again. */
    if (conflicts_with_queue(store, txn->reads, written_keys)) {
        pthread_cond_wait(&store->progress, &store->mutex);
        return CONFLICT;
    }
    if (commit_log_touches(&store->log, txn->position, store->log.head, txn->reads))
        return CONFLICT;
    StoreTxn **end = &store->queue;
    while (*end != NULL)
        end = &(*end)->next_in_queue;
    *end = txn;
    return OK;
}

static int compare_rows(const void *a, const void *b)
{
    return str_compare(((const Row *)a)->key, ((const Row *)b)->key);
}

static RESULT merge_group(Arena *arena, const StoreTxn *member, size_t members, Rows *out)
{
    for (;; member = member->next_in_queue) {
        for (size_t i = 0; i < member->changes.count; i++)
            GUARD(rows_add(arena, out, member->changes.items[i]));
        if (--members == 0) /* the last one's link is not ours to read: others are joining the queue */
            break;
    }
    if (out->count > 1)
        qsort(out->items, out->count, sizeof(Row), compare_rows);
    return OK;
}

/* Runs without the mutex. */
static RESULT write_group(Store *store, const StoreTxn *first, size_t members, Position position)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Rows changes = {0};
    if (!store->is_writable)
        return NOT_ACTIVE;
    if (store->lacks_format_row)
        GUARD(rows_add(arena, &changes, (Row){STR(KEYSPACE_FORMAT), STR(STORAGE_FORMAT), true}));
    GUARD(merge_group(arena, first, members, &changes));
    const Result committed = store->engine->commit(store->engine, changes.items, changes.count, position);
    /* What storage holds is no longer known here, so it has to be followed before anything more is written. */
    if (committed.kind == ERR_NOT_ACTIVE || committed.kind == ERR_UNAVAILABLE)
        store_stop_writing(store);
    GUARD(committed);
    store->lacks_format_row = false;
    store_announce(store, &changes, position);
    return OK;
}

/* The caller holds the mutex, and its transaction is the first in the queue. */
static void lead_group(Store *store)
{
    const StoreTxn *first = store->queue;
    size_t members = 0;
    for (const StoreTxn *member = first; member != NULL; member = member->next_in_queue)
        members++;
    const Position position = store->applied + 1;

    pthread_mutex_unlock(&store->mutex);
    const Result outcome = write_group(store, first, members, position);
    pthread_mutex_lock(&store->mutex);

    if (!failed(outcome))
        store->applied = position;
    for (; members > 0 && store->queue != NULL; members--) {
        StoreTxn *member = store->queue;
        store->queue = member->next_in_queue;
        member->position = position;
        member->outcome = outcome;
        if (failed(outcome))
            (void)snprintf(member->outcome_message, OUTCOME_MESSAGE_SIZE, "%s", error_message());
        member->is_settled = true;
        pthread_cond_signal(&member->turn);
    }
    if (store->queue != NULL)
        pthread_cond_signal(&store->queue->turn);
    pthread_cond_broadcast(&store->progress);
}

static RESULT commit_writes(StoreTxn *txn)
{
    ReadSet written_keys;
    GUARD(gather_changes(txn, &written_keys));
    Store *store = txn->store;
    HOLD_MUTEX(&store->mutex);
    GUARD(join_queue(store, txn, written_keys));

    pthread_cond_init(&txn->turn, NULL);
    while (!txn->is_settled && store->queue != txn)
        pthread_cond_wait(&txn->turn, &store->mutex);
    if (!txn->is_settled)
        lead_group(store);
    pthread_cond_destroy(&txn->turn);
    return failed(txn->outcome) ? FAIL(txn->outcome.kind, "%s", txn->outcome_message) : OK;
}

Result store_commit(StoreTxn *txn)
{
    Result result = store_status(txn);
    if (!failed(result) && txn->write_count > 0)
        result = txn->is_settled ? FAIL(ERR_INTERNAL, "a transaction was committed twice") : commit_writes(txn);
    store_end(txn);
    return store_fail(txn, result);
}
