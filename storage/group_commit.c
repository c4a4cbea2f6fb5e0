/* Group commit. Each transaction is checked against all before it, then queued; the thread at the front of the queue
 * commits all that are waiting as one, while the next group gathers behind it. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "storage/keyspace.h"
#include "storage/store_internal.h"

#define OUTCOME_MESSAGE_SIZE 256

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
static const Str *touched_by_queue(const Store *store, ReadSet reads, ReadSet written_keys)
{
    const Str *touched = NULL;
    for (const StoreTxn *queued = store->queue; queued != NULL && touched == NULL; queued = queued->next_in_queue) {
        touched = read_touched_by(queued->changes, reads);
        touched = touched != NULL ? touched : read_touched_by(queued->changes, written_keys);
    }
    return touched;
}

static RESULT join_queue(Store *store, StoreTxn *txn, ReadSet written_keys, bool *is_first)
{
    HOLD_MUTEX(&store->mutex);
    priority_await_holders(txn);
    if (!store->is_writable)
        return NOT_ACTIVE;
    /* Running again before the conflicting commit is applied would only conflict again. */
    const Str *touched = touched_by_queue(store, txn->reads, written_keys);
    if (touched != NULL) {
        pthread_cond_wait(&store->progress, &store->mutex);
        return store_conflict_over(txn, touched);
    }
    GUARD(store_check_reads(txn, store->log.head));
    StoreTxn **end = &store->queue;
    while (*end != NULL)
        end = &(*end)->next_in_queue;
    *end = txn;
    *is_first = store->queue == txn;
    return OK;
}

static int compare_rows(const void *a, const void *b)
{
    return str_compare(((const Row *)a)->key, ((const Row *)b)->key);
}

static RESULT merge_group(Arena *arena, const StoreTxn *queued, size_t group_size, Rows *out)
{
    for (;; queued = queued->next_in_queue) {
        for (size_t i = 0; i < queued->changes.count; i++)
            GUARD(rows_add(arena, out, queued->changes.items[i]));
        if (--group_size == 0) /* the last one's link is not ours to read: others are joining the queue */
            break;
    }
    return OK;
}

/* A store's first commit says which format it has. An engine takes each key only once. */
static RESULT add_format_row(Arena *arena, Rows *changes)
{
    for (size_t i = 0; i < changes->count; i++) {
        if (str_is(changes->items[i].key, KEYSPACE_FORMAT))
            return OK;
    }
    return rows_add(arena, changes, (Row){STR(KEYSPACE_FORMAT), STR(STORAGE_FORMAT), true});
}

static RESULT write_group(Store *store, const StoreTxn *first, size_t group_size, Position position)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Rows changes = {0};
    if (!store->is_writable)
        return NOT_ACTIVE;
    GUARD(merge_group(arena, first, group_size, &changes));
    if (store->lacks_format_row)
        GUARD(add_format_row(arena, &changes));
    if (changes.count > 1)
        qsort(changes.items, changes.count, sizeof(Row), compare_rows);
    store->sent = position;
    const Result committed = store->engine->commit(store->engine, changes.items, changes.count, position);
    /* What storage holds is no longer known here, so it has to be followed before anything more is written. */
    if (committed.kind == ERR_NOT_ACTIVE || committed.kind == ERR_UNAVAILABLE)
        store_stop_writing(store);
    if (failed(committed))
        store->sent = 0;
    GUARD(committed);
    store->lacks_format_row = false;
    store_announce(store, &changes, position);
    return OK;
}

static size_t count_queue(Store *store)
{
    HOLD_MUTEX(&store->mutex);
    size_t group_size = 0;
    for (const StoreTxn *queued = store->queue; queued != NULL; queued = queued->next_in_queue)
        group_size++;
    return group_size;
}

/* Takes the group off the queue, and returns the transaction that leads the next one, if any. */
static StoreTxn *finish_group(Store *store, size_t group_size, Position position, Result outcome)
{
    HOLD_MUTEX(&store->mutex);
    if (!failed(outcome))
        store->applied = position;
    for (; group_size > 0 && store->queue != NULL; group_size--) {
        StoreTxn *queued = store->queue;
        store->queue = queued->next_in_queue;
        queued->next_in_queue = group_size > 1 ? store->queue : NULL;
        queued->position = position;
        queued->outcome = outcome;
        if (failed(outcome)) {
            (void)snprintf(queued->outcome_message, OUTCOME_MESSAGE_SIZE, "%s", error_message());
            queued->outcome_origin = error_origin();
        }
        queued->has_outcome = true;
    }
    pthread_cond_broadcast(&store->progress);
    return store->queue;
}

/* Others are woken once the mutex is free, or they would only wake to wait for it. */
static void lead_group(Store *store, StoreTxn *first)
{
    const size_t group_size = count_queue(store);
    const Position position = store->applied + 1;
    StoreTxn *next_leader = finish_group(store, group_size, position, write_group(store, first, group_size, position));
    if (next_leader != NULL)
        sem_post(&next_leader->wakeup);
    for (StoreTxn *queued = first->next_in_queue, *next = NULL; queued != NULL; queued = next) {
        next = queued->next_in_queue;
        sem_post(&queued->wakeup);
    }
}

static RESULT commit_writes(StoreTxn *txn)
{
    ReadSet written_keys;
    GUARD(store_make_values(txn));
    GUARD(gather_changes(txn, &written_keys));
    sem_init(&txn->wakeup, false, 0);
    bool is_first = false;
    GUARD(join_queue(txn->store, txn, written_keys, &is_first));
    if (!is_first)
        TEMP_FAILURE_RETRY(sem_wait(&txn->wakeup));
    if (!txn->has_outcome)
        lead_group(txn->store, txn);
    return failed(txn->outcome) ? FAIL_AT(txn->outcome_origin, txn->outcome.kind, "%s", txn->outcome_message) : OK;
}

Result store_commit(StoreTxn *txn)
{
    Result result = store_status(txn);
    if (!failed(result) && txn->write_count > 0)
        result = txn->has_outcome ? FAIL(ERR_INTERNAL, "a transaction was committed twice") : commit_writes(txn);
    store_end(txn);
    return store_fail(txn, result);
}
