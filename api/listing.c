/* A folder's names in order. Rows lie in the order of their hashes, so even one page needs every name: those of a
 * large folder are cached, under the prefix of its rows' keys, until one of those rows changes. */
#include "api/record.h"
#include "api/txn_internal.h"

/* Fewer are read about as quickly as one record. */
#define FEWEST_CACHED_NAMES 100

typedef struct {
    Arena *arena;
    StrList names;
    size_t bytes;
} Gathering;

static RESULT gather_name(void *context, UNUSED Arena *scratch, Str leaf, UNUSED Str text)
{
    Gathering *gathering = context;
    strlist_add(gathering->arena, &gathering->names, str_copy(gathering->arena, leaf));
    gathering->bytes += leaf.len + 1;
    return arena_check(gathering->arena);
}

static void offer(View view, Str key, const Gathering *found)
{
    const size_t count = found->names.count;
    SCOPED(cache_entry_release) CacheEntry *entry = cache_entry_new(key, sizeof(StrList));
    if (entry == NULL)
        return;
    StrList *names = ARENA_NEW(entry->arena, StrList);
    Str *items = ARENA_ARRAY(entry->arena, Str, count);
    char *bytes = arena_alloc(entry->arena, found->bytes, 1);
    if (names == NULL || items == NULL || bytes == NULL)
        return;
    for (size_t i = 0; i < count; bytes += items[i++].len + 1)
        items[i] =
            str_bytes(memcpy(bytes, found->names.items[i].ptr, found->names.items[i].len), found->names.items[i].len);
    *names = (StrList){items, count, count};
    entry->value = names;
    entry->tenant = view.ns->barrier;
    entry->since = store_position(view.txn->store);
    cache_offer(view.txn->database->cache, entry);
}

static RESULT read_names(View view, Str folder, StrList *out)
{
    Txn *txn = view.txn;
    KeyRange range;
    GUARD(record_range(view, folder, &range));
    const bool is_shared = !store_is_range_written(txn->store, range);
    CacheEntry *entry = is_shared ? cache_find(txn->database->cache, range.from) : NULL;
    if (entry != NULL) {
        GUARD(txn_hold(txn, entry));
        *out = *(const StrList *)entry->value;
        return store_note_scan(txn->store, range, entry->since);
    }
    Gathering found = {txn->arena};
    GUARD(record_each(view, folder, gather_name, &found));
    strlist_sort(&found.names);
    if (is_shared && found.names.count >= FEWEST_CACHED_NAMES)
        offer(view, range.from, &found);
    *out = found.names;
    return OK;
}

Result record_names(View view, Str folder, StrList *out)
{
    return store_fail(view.txn->store, read_names(view, folder, out));
}
