#include "storage/postgres/pool.h"

typedef struct {
    Connection connection;
    Duration last_used;
} Slot;

struct Pool {
    pthread_mutex_t mutex;
    pthread_cond_t returned;
    Slot **idle; /* a stack, so that those at its bottom fall out of use */
    size_t idle_count;
};

static void close_all(void *context)
{
    Pool *pool = context;
    pool_close_idle(pool, 0, INT64_MAX);
    pthread_cond_destroy(&pool->returned);
}

Result pool_new(Arena *arena, Target *target, size_t size, Pool **out)
{
    Pool *pool = *out = ARENA_NEW(arena, Pool);
    Slot *slots = ARENA_ARRAY(arena, Slot, size);
    Slot **idle = ARENA_ARRAY(arena, Slot *, size);
    ENSURE(pool != NULL && slots != NULL && idle != NULL, ERR_INTERNAL, "out of memory");
    *pool = (Pool){.mutex = PTHREAD_MUTEX_INITIALIZER, .idle = idle, .idle_count = size};
    clock_cond_init(&pool->returned);
    for (size_t i = 0; i < size; i++) {
        slots[i].connection.target = target;
        idle[i] = &slots[i];
    }
    return arena_defer(arena, close_all, pool);
}

static RESULT borrow(Pool *pool, Duration deadline, Slot **out)
{
    HOLD_MUTEX(&pool->mutex);
    while (pool->idle_count == 0)
        ENSURE(clock_wait_until(&pool->returned, &pool->mutex, deadline), ERR_UNAVAILABLE,
               "postgresql: every connection is busy");
    *out = pool->idle[--pool->idle_count];
    return OK;
}

static void release(Pool *pool, Slot *slot)
{
    slot->last_used = clock_monotonic();
    pthread_mutex_lock(&pool->mutex);
    pool->idle[pool->idle_count++] = slot;
    pthread_mutex_unlock(&pool->mutex);
    pthread_cond_signal(&pool->returned);
}

Result pool_query(Pool *pool, const Query *query, Duration deadline, PGresult **out)
{
    Slot *slot = NULL;
    GUARD(borrow(pool, deadline, &slot));
    const bool was_open = slot->connection.link != NULL;
    Result result = connection_query(&slot->connection, query, deadline, out);
    if (result.kind == ERR_UNAVAILABLE && was_open && clock_monotonic() < deadline)
        result = connection_query(&slot->connection, query, deadline, out);
    release(pool, slot);
    return result;
}

void pool_close_idle(Pool *pool, size_t kept, Duration since)
{
    HOLD_MUTEX(&pool->mutex);
    for (size_t i = 0; i < pool->idle_count; i++) {
        Slot *slot = pool->idle[i];
        if ((i + kept < pool->idle_count && slot->last_used < since) || connection_is_outdated(&slot->connection))
            connection_close(&slot->connection);
    }
}
