/* Opening a store, and checking its format. */
#include <stdlib.h>

#include "storage/format_version.h"
#include "storage/keyspace.h"
#include "storage/store_internal.h"

DEFINE_CLEANUP(Store, store_close)

/* The first commit writes the format's row, so a store without one is empty. */
Result store_check_format(Store *store, Position *at)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Engine *engine = store->engine;
    Rows any = {0};
    Row row;
    GUARD(engine->scan(engine, arena, (KeyRange){STR_EMPTY, STR("\xff")}, 1, &any, at));
    GUARD(engine->get(engine, arena, STR(KEYSPACE_FORMAT), &row, at));
    ENSURE(row.present || any.count == 0, ERR_INTERNAL, "the storage holds data, but not the version of its format");
    GUARD(format_check_for_server(row));
    store->lacks_format_row = !row.present;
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
    store->mutex = (pthread_mutex_t)BRIEF_MUTEX;
    clock_cond_init(&store->progress);
    pthread_mutex_init(&store->following, NULL);
    Position at = 0;
    GUARD(store_check_format(store, &at));
    if (engine->follow != NULL) {
        GUARD(store_catch_up(store));
    } else {
        store_announce(store, NULL, at);
        store->applied = at;
        store->is_writable = true;
    }
    *out = TAKE(store);
    return OK;
}

void store_close(Store *store)
{
    store->engine->close(store->engine);
    commit_log_reset(&store->log, 0);
    pthread_cond_destroy(&store->progress);
    pthread_mutex_destroy(&store->mutex);
    pthread_mutex_destroy(&store->following);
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

void store_announce(Store *store, const Rows *changes, Position position)
{
    pthread_mutex_lock(&store->mutex);
    if (changes != NULL)
        commit_log_append(&store->log, *changes);
    else
        commit_log_reset(&store->log, position);
    priority_note_commit(store, changes);
    store->logged = position;
    pthread_mutex_unlock(&store->mutex);
    if (store->changed != NULL && changes == NULL)
        store->changed(store->watcher, STR_EMPTY);
    for (size_t i = 0; store->changed != NULL && changes != NULL && i < changes->count; i++) {
        if (!changes->items[i].is_quiet)
            store->changed(store->watcher, changes->items[i].key);
    }
}

bool store_range_changed_since(Store *store, KeyRange range, Position position)
{
    if (store->logged == position)
        return false;
    HOLD_MUTEX(&store->mutex);
    return commit_log_touches(&store->log, position, store->log.head, (ReadSet){.items = &range, .count = 1});
}

bool store_changed_since(Store *store, Str key, Position position)
{
    return store_range_changed_since(store, (KeyRange){.from = key}, position);
}

bool store_each_change(Store *store, KeyRange range, Position position, bool (*visit)(void *context, Str key),
                       void *context)
{
    HOLD_MUTEX(&store->mutex);
    return commit_log_each(&store->log, position, range, visit, context);
}

Position store_head(const Store *store)
{
    return store->applied;
}
