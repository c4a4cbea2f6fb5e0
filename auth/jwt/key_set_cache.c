#include "auth/jwt/key_set_cache.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"

#define BUCKET_SIZE 16
#define BUCKET_COUNT (KEY_SET_CACHE_SIZE / BUCKET_SIZE)
#define FAILURE_SIZE 200

typedef struct {
    uint8_t fingerprint[SHA256_SIZE];
    KeySet *keys;
    KeyHistory history;
    Duration used_at;
    uint64_t attempts;
    unsigned users; /* threads that load it or wait for it; it stays while there are any */
    char failure[FAILURE_SIZE];
} Entry;

/* A source may stand anywhere in the bucket that its hash picks. The lock is never held while loading. */
typedef struct {
    pthread_mutex_t lock;
    pthread_cond_t loaded;
    Entry *entries[BUCKET_SIZE];
} Bucket;

static Bucket buckets[BUCKET_COUNT];

__attribute__((constructor)) static void prepare_buckets(void)
{
    for (Bucket *bucket = buckets; bucket < buckets + BUCKET_COUNT; bucket++) {
        bucket->lock = (pthread_mutex_t)BRIEF_MUTEX;
        clock_cond_init(&bucket->loaded);
    }
}

static bool are_fresh(const KeyHistory *history, KeySourceKind kind, KeysWanted wanted, Duration now)
{
    if (!history->has_keys || kind == SOURCE_STATIC)
        return history->has_keys;
    const Duration age = now - history->loaded_at;
    switch (wanted) {
    case KEYS_KNOWN:
        return age < KEY_MAX_AGE;
    case KEYS_NEWEST:
        return age < KEY_REFETCH_INTERVAL;
    default:
        return age < KEY_CHECK_AGE && !history->has_failed;
    }
}

/* Logins that have keys to fall back on wait the least: anybody can send a token that no key verifies. */
static Duration wait_deadline(const KeyHistory *history, KeysWanted wanted)
{
    const bool has_fallback = history->has_keys && wanted != KEYS_CHECKED;
    return history->tried_at + KEY_WAIT_LIMIT + (has_fallback ? 0 : KEY_FETCH_TIMEOUT);
}

KeyStep key_set_cache_step(const KeyHistory *history, KeySourceKind kind, KeysWanted wanted, Duration now)
{
    if (are_fresh(history, kind, wanted, now))
        return KEY_STEP_ANSWER;
    const bool has_usable_keys = history->has_keys && wanted == KEYS_KNOWN;
    if (history->is_loading) {
        /* Nobody waits for an issuer that failed last time, so one that hangs holds a single thread. */
        const bool should_wait = !history->has_failed && now < wait_deadline(history, wanted);
        const bool is_in_grace = has_usable_keys && now - history->loaded_at < KEY_MAX_AGE + KEY_GRACE;
        return should_wait && !is_in_grace ? KEY_STEP_WAIT : KEY_STEP_ANSWER;
    }
    const Duration pause = has_usable_keys ? KEY_RETRY_INTERVAL : KEY_REFETCH_INTERVAL;
    return history->has_failed && now - history->tried_at < pause ? KEY_STEP_ANSWER : KEY_STEP_LOAD;
}

static Entry *find_entry(const Bucket *bucket, const KeySource *source)
{
    for (size_t i = 0; i < BUCKET_SIZE && bucket->entries[i] != NULL; i++) {
        if (memcmp(bucket->entries[i]->fingerprint, source->fingerprint, SHA256_SIZE) == 0)
            return bucket->entries[i];
    }
    return NULL;
}

/* Sources that never gave keys go first, so a run of mistaken configurations pushes out no working one. */
static bool is_evicted_before(const Entry *a, const Entry *b)
{
    return a->history.has_keys != b->history.has_keys ? b->history.has_keys : a->used_at < b->used_at;
}

static RESULT add_entry(Bucket *bucket, const KeySource *source, Entry **out)
{
    Entry *entry = NULL;
    for (Entry **place = bucket->entries; place < bucket->entries + BUCKET_SIZE; place++) {
        if (*place == NULL) {
            entry = *place = calloc(1, sizeof(Entry));
            ENSURE_ALLOCATED(entry);
            break;
        }
        if ((*place)->users == 0 && (entry == NULL || is_evicted_before(*place, entry)))
            entry = *place;
    }
    ENSURE(entry != NULL, ERR_UNAVAILABLE, "too many key sets are being fetched");
    key_set_release(entry->keys);
    *entry = (Entry){0};
    memcpy(entry->fingerprint, source->fingerprint, SHA256_SIZE);
    *out = entry;
    return OK;
}

static void load(Bucket *bucket, Entry *entry, const KeySource *source)
{
    entry->history.is_loading = true;
    entry->history.tried_at = clock_monotonic();
    pthread_mutex_unlock(&bucket->lock);
    KeySet *keys = NULL;
    const bool has_failed = failed(key_source_load(source, &keys));
    if (has_failed && source->kind != SOURCE_STATIC)
        log_warn("auth.jwt", "could not fetch an issuer's keys: %s", error_message());
    pthread_mutex_lock(&bucket->lock);

    const Duration now = clock_monotonic();
    if (has_failed) {
        (void)snprintf(entry->failure, sizeof entry->failure, "%s", error_message());
    } else {
        key_set_release(entry->keys);
        entry->keys = keys;
        entry->history.has_keys = true;
        entry->history.loaded_at = now;
    }
    entry->history.is_loading = false;
    entry->history.has_failed = has_failed;
    entry->history.tried_at = now;
    entry->attempts++;
    pthread_cond_broadcast(&bucket->loaded);
}

static void await_load(Bucket *bucket, const Entry *entry, KeysWanted wanted)
{
    const Duration deadline = wait_deadline(&entry->history, wanted);
    const uint64_t attempts = entry->attempts;
    while (entry->attempts == attempts) {
        if (!clock_wait_until(&bucket->loaded, &bucket->lock, deadline))
            return;
    }
}

Result key_set_cache_get(Txn *txn, const KeySource *source, KeysWanted wanted, KeySet **out)
{
    const Duration now = clock_monotonic();
    Bucket *bucket = &buckets[source->hash % BUCKET_COUNT];
    HOLD_MUTEX(&bucket->lock);
    Entry *entry = find_entry(bucket, source);
    const KeyStep step = entry != NULL ? key_set_cache_step(&entry->history, source->kind, wanted, now) : KEY_STEP_LOAD;
    if (step != KEY_STEP_ANSWER) {
        GUARD(txn_require_blocking(txn));
        if (entry == NULL)
            GUARD(add_entry(bucket, source, &entry));
        entry->users++;
        if (step == KEY_STEP_LOAD)
            load(bucket, entry, source);
        else
            await_load(bucket, entry, wanted);
        entry->users--;
    }
    entry->used_at = now;
    ENSURE(entry->history.has_keys && !(wanted == KEYS_CHECKED && entry->history.has_failed), ERR_INVALID, "%s",
           entry->history.has_failed ? entry->failure : "the issuer has not answered yet");
    *out = key_set_hold(entry->keys);
    return OK;
}
