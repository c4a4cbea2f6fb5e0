/* A sharded hash table. Each shard also keeps its entries in a ring for CLOCK eviction: it evicts the oldest entry that
 * has not been used since it was last looked at. */
#include <malloc.h>
#include <stdalign.h>
#include <stdlib.h>

#include "api/records/cache_entry.h"
#include "api/records/record.h"
#include "base/strmap.h"

#define SHARD_BITS 6
#define SHARD_COUNT (1 << SHARD_BITS)
#define FIRST_BUCKET_COUNT 16
/* Each other entry in a bucket's chain costs a miss in the processor's cache. */
#define BUCKETS_PER_ENTRY 2
/* No entry may take more than this share of the budget. */
#define LARGEST_SHARE 8
/* What an entry costs beyond its arena: its buckets and the allocator's headers. */
#define ENTRY_OVERHEAD 64

typedef struct {
    alignas(CACHE_LINE) pthread_mutex_t mutex;
    CacheEntry **buckets;
    size_t bucket_count;
    size_t entry_count;
    CacheEntry *oldest;
    CacheStats stats;
} Shard;

struct Cache {
    Shard shards[SHARD_COUNT];
    Store *store;
    size_t budget;
    atomic_bool is_open;
    atomic_size_t bytes;
    atomic_size_t next_to_evict;
};

CacheEntry *cache_entry_new(Str key, size_t expected)
{
    SCOPED(arena_free) Arena *arena = arena_new(sizeof(CacheEntry) + key.len + sizeof(void *) + expected);
    CacheEntry *entry = arena != NULL ? ARENA_NEW(arena, CacheEntry) : NULL;
    if (entry == NULL)
        return NULL;
    *entry = (CacheEntry){.key = str_copy(arena, key), .references = 1, .hash = str_hash(key)};
    if (failed(arena_check(arena)))
        return NULL;
    entry->arena = TAKE(arena);
    return entry;
}

void cache_entry_release(CacheEntry *entry)
{
    if (atomic_fetch_sub_explicit(&entry->references, 1, memory_order_acq_rel) == 1)
        arena_free(entry->arena);
}

/* What holds for an entry that is offered to the cache, or is in it. */
static bool entry_is_valid(const CacheEntry *entry)
{
    return entry->references > 0 && !entry->is_uncommitted && entry->hash == str_hash(entry->key) &&
           (entry->changed == NULL || entry->changed->count <= entry->changed->capacity);
}

static size_t cost_of(const CacheEntry *entry)
{
    return arena_size(entry->arena) + ENTRY_OVERHEAD;
}

static Shard *shard_of(Cache *cache, uint64_t hash)
{
    return &cache->shards[hash >> (64 - SHARD_BITS)];
}

static CacheEntry **bucket_of(const Shard *shard, uint64_t hash)
{
    return &shard->buckets[hash & (shard->bucket_count - 1)];
}

static CacheEntry *look_up(const Shard *shard, Str key, uint64_t hash)
{
    CacheEntry *entry = shard->entry_count > 0 ? *bucket_of(shard, hash) : NULL;
    while (entry != NULL && (entry->hash != hash || !str_eq(entry->key, key)))
        entry = entry->next_in_bucket;
    return entry;
}

static void add_to_bucket(Shard *shard, CacheEntry *entry)
{
    CacheEntry **bucket = bucket_of(shard, entry->hash);
    entry->next_in_bucket = *bucket;
    *bucket = entry;
}

static bool make_room(Shard *shard)
{
    if (shard->entry_count * BUCKETS_PER_ENTRY < shard->bucket_count)
        return true;
    const size_t count = shard->bucket_count > 0 ? shard->bucket_count * 2 : FIRST_BUCKET_COUNT;
    CacheEntry **buckets = calloc(count, sizeof(CacheEntry *));
    if (buckets == NULL)
        return false;
    free(shard->buckets);
    shard->buckets = buckets;
    shard->bucket_count = count;
    CacheEntry *entry = shard->oldest;
    for (size_t i = 0; i < shard->entry_count; i++, entry = entry->newer)
        add_to_bucket(shard, entry);
    return true;
}

static void link_entry(Cache *cache, Shard *shard, CacheEntry *entry)
{
    entry->references++;
    add_to_bucket(shard, entry);
    if (shard->entry_count++ == 0)
        shard->oldest = entry->older = entry->newer = entry;
    entry->newer = shard->oldest;
    entry->older = shard->oldest->older;
    entry->older->newer = entry->newer->older = entry;
    cache->bytes += cost_of(entry);
}

static void drop_entry(Cache *cache, Shard *shard, CacheEntry *entry)
{
    INVARIANT(entry_is_valid(entry) && entry->older->newer == entry && entry->newer->older == entry);
    CacheEntry **link = bucket_of(shard, entry->hash);
    while (*link != entry)
        link = &(*link)->next_in_bucket;
    *link = entry->next_in_bucket;
    entry->older->newer = entry->newer;
    entry->newer->older = entry->older;
    shard->entry_count--;
    if (shard->oldest == entry)
        shard->oldest = shard->entry_count > 0 ? entry->newer : NULL;
    cache->bytes -= cost_of(entry);
    cache_entry_release(entry);
}

/* If all of the shard's entries have been used lately, this only clears their marks. */
static void evict_one(Cache *cache, Shard *shard)
{
    HOLD_MUTEX(&shard->mutex);
    for (size_t looked = 0; looked < shard->entry_count; looked++, shard->oldest = shard->oldest->newer) {
        if (!shard->oldest->was_used) {
            drop_entry(cache, shard, shard->oldest);
            return;
        }
        shard->oldest->was_used = false;
    }
}

/* The caller holds the shard's mutex. */
static CacheEntry *take_entry(Shard *shard, Str key, uint64_t hash)
{
    CacheEntry *entry = look_up(shard, key, hash);
    if (entry == NULL) {
        shard->stats.misses++;
        return NULL;
    }
    shard->stats.hits++;
    entry->was_used = true;
    atomic_fetch_add_explicit(&entry->references, 1, memory_order_relaxed);
    return entry;
}

CacheEntry *cache_find(Cache *cache, Str key)
{
    const uint64_t hash = str_hash(key);
    Shard *shard = shard_of(cache, hash);
    HOLD_MUTEX(&shard->mutex);
    return take_entry(shard, key, hash);
}

bool folder_rows_add(FolderRows *rows, Str key)
{
    if (key.len != RECORD_KEY_SIZE)
        return false;
    const char *hash = key.ptr + FOLDER_PREFIX_SIZE;
    for (size_t i = 0; i < rows->count; i++) {
        if (memcmp(rows->hashes[i], hash, NAME_HASH_SIZE) == 0)
            return true;
    }
    if (rows->count == rows->capacity)
        return false;
    memcpy(rows->hashes[rows->count++], hash, NAME_HASH_SIZE);
    return true;
}

static bool add_changed_row(void *rows, Str key)
{
    return folder_rows_add(rows, key);
}

/* Whether the entry can be admitted: it is still up to date, or it is a folder's names and all rows that have changed
 * since are now recorded in it. */
static bool catch_up(Cache *cache, CacheEntry *entry)
{
    if (entry->changed == NULL)
        return !store_changed_since(cache->store, entry->key, entry->since);
    char end[RECORD_KEY_SIZE + 1];
    memset(end, 0xff, sizeof end);
    memcpy(end, entry->key.ptr, FOLDER_PREFIX_SIZE);
    return store_each_change(cache->store, (KeyRange){entry->key, str_bytes(end, sizeof end)}, entry->since,
                             add_changed_row, entry->changed);
}

Result cache_find_names(Cache *cache, Arena *arena, Str key, CacheEntry **out, FolderRows *changed, Position *at)
{
    /* Taken first: a commit that can be seen has been through the cache. */
    const Position head = store_head(cache->store);
    const uint64_t hash = str_hash(key);
    Shard *shard = shard_of(cache, hash);
    HOLD_MUTEX(&shard->mutex);
    const CacheEntry *entry = *out = take_entry(shard, key, hash);
    if (entry == NULL)
        return OK;
    const size_t count = entry->changed->count;
    *changed = (FolderRows){arena_alloc(arena, count, NAME_HASH_SIZE), count, count};
    ENSURE_ALLOCATED(changed->hashes);
    memcpy(changed->hashes, entry->changed->hashes, count * NAME_HASH_SIZE);
    *at = entry->since > head ? entry->since : head;
    return OK;
}

void cache_confirm_names(Cache *cache, CacheEntry *entry, Position at, StrList uncertain_keys)
{
    Shard *shard = shard_of(cache, entry->hash);
    HOLD_MUTEX(&shard->mutex);
    if (look_up(shard, entry->key, entry->hash) != entry || at < entry->since)
        return;
    entry->since = at;
    entry->changed->count = 0;
    bool has_room = catch_up(cache, entry);
    STRLIST_EACH (key, uncertain_keys)
        has_room = has_room && folder_rows_add(entry->changed, *key);
    if (!has_room)
        drop_entry(cache, shard, entry);
}

/* A commit is logged before its keys are evicted. So under the shard's lock, either the log shows that the entry is
 * stale, or the eviction is still to come and will find it. */
static void admit(Cache *cache, CacheEntry *entry)
{
    Shard *shard = shard_of(cache, entry->hash);
    HOLD_MUTEX(&shard->mutex);
    if (entry->sealable != NULL && barrier_is_sealed(entry->sealable))
        return;
    if (!cache->is_open || !catch_up(cache, entry) || !make_room(shard))
        return;
    CacheEntry *existing = look_up(shard, entry->key, entry->hash);
    if (existing != NULL)
        drop_entry(cache, shard, existing);
    link_entry(cache, shard, entry);
    shard->stats.writes++;
}

void cache_offer(Cache *cache, CacheEntry *entry)
{
    INVARIANT(entry_is_valid(entry));
    if (cost_of(entry) > cache->budget / LARGEST_SHARE)
        return;
    admit(cache, entry);
    while (cache->bytes > cache->budget)
        evict_one(cache, &cache->shards[cache->next_to_evict++ % SHARD_COUNT]);
}

static void invalidate_all(Cache *cache)
{
    for (size_t i = 0; i < SHARD_COUNT; i++) {
        Shard *shard = &cache->shards[i];
        HOLD_MUTEX(&shard->mutex);
        while (shard->oldest != NULL)
            drop_entry(cache, shard, shard->oldest);
    }
}

/* `key` is that of the row which has changed, or of its folder. */
static void invalidate_entry(Cache *cache, Str key, Str row_key)
{
    const uint64_t hash = str_hash(key);
    Shard *shard = shard_of(cache, hash);
    HOLD_MUTEX(&shard->mutex);
    CacheEntry *entry = look_up(shard, key, hash);
    if (entry != NULL && (entry->changed == NULL || !folder_rows_add(entry->changed, row_key))) {
        drop_entry(cache, shard, entry);
        shard->stats.deletes++;
    }
}

static void invalidate_key(void *cache, Str key)
{
    if (key.len == 0)
        invalidate_all(cache);
    else
        invalidate_entry(cache, key, key);
    if (key.len == RECORD_KEY_SIZE)
        invalidate_entry(cache, str_slice(key, 0, FOLDER_PREFIX_SIZE), key);
}

void cache_forget_barrier(Cache *cache, const Barrier *barrier)
{
    for (size_t i = 0; i < SHARD_COUNT; i++) {
        Shard *shard = &cache->shards[i];
        HOLD_MUTEX(&shard->mutex);
        CacheEntry *next = shard->oldest;
        for (size_t left = shard->entry_count; left > 0; left--) {
            CacheEntry *entry = next;
            next = entry->newer;
            if (entry->sealable == barrier)
                drop_entry(cache, shard, entry);
        }
    }
}

void cache_open(Cache *cache)
{
    cache->is_open = true;
}

void cache_close(Cache *cache)
{
    cache->is_open = false;
    invalidate_all(cache);
    (void)malloc_trim(0);
}

CacheStats cache_stats(Cache *cache)
{
    CacheStats total = {.bytes = cache->bytes};
    for (size_t i = 0; i < SHARD_COUNT; i++) {
        Shard *shard = &cache->shards[i];
        HOLD_MUTEX(&shard->mutex);
        total.hits += shard->stats.hits;
        total.misses += shard->stats.misses;
        total.writes += shard->stats.writes;
        total.deletes += shard->stats.deletes;
    }
    return total;
}

Result cache_new(Store *store, size_t budget, Cache **out)
{
    Cache *cache = aligned_alloc(alignof(Cache), sizeof *cache);
    ENSURE_ALLOCATED(cache);
    *cache = (Cache){.store = store, .budget = budget};
    for (size_t i = 0; i < SHARD_COUNT; i++)
        cache->shards[i].mutex = (pthread_mutex_t)BRIEF_MUTEX;
    store_watch(store, invalidate_key, cache);
    *out = cache;
    return OK;
}

void cache_free(Cache *cache)
{
    store_watch(cache->store, NULL, NULL);
    cache_close(cache);
    for (size_t i = 0; i < SHARD_COUNT; i++) {
        free(cache->shards[i].buckets);
        pthread_mutex_destroy(&cache->shards[i].mutex);
    }
    free(cache);
}
