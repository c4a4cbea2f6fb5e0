/* Opening a store, and checking its format. */
#include <stdlib.h>

#include "storage/keyspace.h"
#include "storage/store_internal.h"

DEFINE_CLEANUP(Store, store_close)

/* The first commit writes the format's row, so a store without one is empty. */
static RESULT check_format(Store *store)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Row row;
    Position at = 0;
    GUARD(store->engine->get(store->engine, arena, STR(KEYSPACE_FORMAT), &row, &at));
    ENSURE(row.present || at == 0, ERR_INTERNAL, "the storage holds data, but not the version of its format");
    int64_t version = 0;
    ENSURE(!row.present || str_to_int(row.value, &version), ERR_INTERNAL,
           "the version of the storage format is damaged");
    ENSURE(!row.present || str_is(row.value, STORAGE_FORMAT), ERR_INTERNAL,
           "the storage has format %lld, and this version of Coffer reads format " STORAGE_FORMAT ": run a newer one",
           (long long)version);
    commit_log_reset(&store->log, at);
    store->logged = store->applied = at;
    return OK;
}

Result store_open(Engine *engine, Store **out)
{
    SCOPED(store_close) Store *store = calloc(1, sizeof *store);
    if (store == NULL) {
        engine->close(engine);
        return OUT_OF_MEMORY;
    }
    store->engine = engine;
    pthread_mutex_init(&store->mutex, NULL);
    clock_cond_init(&store->progress);
    GUARD(check_format(store));
    *out = TAKE(store);
    return OK;
}

void store_close(Store *store)
{
    store->engine->close(store->engine);
    commit_log_reset(&store->log, 0);
    pthread_cond_destroy(&store->progress);
    pthread_mutex_destroy(&store->mutex);
    free(store);
}

const char *store_type(const Store *store)
{
    return store->engine->type;
}

void store_watch(Store *store, void (*changed)(void *context, Str key), void *context)
{
    store->changed = changed;
    store->watcher = context;
}

bool store_changed_since(Store *store, Str key, Position position)
{
    if (store->logged == position)
        return false;
    HOLD_MUTEX(&store->mutex);
    KeyRange one = {.from = key};
    return commit_log_touches(&store->log, position, store->log.head, (ReadSet){.items = &one, .count = 1});
}
