/* Ranges that are known to have started empty, such as a new namespace's. Filling one asks for many keys that are not
 * there yet, and the commit log can say so without a trip to the engine. */
#include "storage/store_internal.h"

/* Searching more of the log than this costs as much as asking the engine. */
#define MAX_AGE 512

void store_assume_empty(StoreTxn *txn, Str prefix)
{
    if (prefix.len == 0 || prefix.len > EMPTY_PREFIX_SIZE)
        return;
    Store *store = txn->store;
    HOLD_MUTEX(&store->mutex);
    EmptyRange *range = &store->empty_ranges[store->empty_range_count++ % EMPTY_RANGES];
    *range = (EmptyRange){.size = prefix.len, .empty_at = store->applied};
    memcpy(range->prefix, prefix.ptr, prefix.len);
    store->empty_ranges_until = range->empty_at + MAX_AGE;
}

bool store_knows_absent(Store *store, Str key, Position *at)
{
    if (store->applied >= store->empty_ranges_until)
        return false;
    HOLD_MUTEX(&store->mutex);
    *at = store->applied;
    KeyRange one = {.from = key};
    for (const EmptyRange *range = store->empty_ranges; range < store->empty_ranges + EMPTY_RANGES; range++) {
        if (range->size > 0 && *at < range->empty_at + MAX_AGE &&
            str_starts(key, str_bytes(range->prefix, range->size)))
            return !commit_log_touches(&store->log, range->empty_at, *at, (ReadSet){.items = &one, .count = 1});
    }
    return false;
}
