#include "base/net/http_pool.h"

void http_pool_init(HttpPool *pool, const HttpTrust *trust, size_t max_idle)
{
    *pool = (HttpPool){.trust = trust, .max_idle = max_idle < HTTP_POOL_MAX_IDLE ? max_idle : HTTP_POOL_MAX_IDLE};
    pthread_mutex_init(&pool->mutex, NULL);
}

void http_pool_destroy(HttpPool *pool)
{
    while (pool->idle_count > 0)
        http_client_free(pool->idle[--pool->idle_count]);
    pthread_mutex_destroy(&pool->mutex);
}

static HttpClient *take_idle(HttpPool *pool)
{
    HOLD_MUTEX(&pool->mutex);
    return pool->idle_count > 0 ? pool->idle[--pool->idle_count] : NULL;
}

Result http_pool_take(HttpPool *pool, HttpClient **out)
{
    *out = take_idle(pool);
    return *out != NULL ? OK : http_client_new(pool->trust, out);
}

void http_pool_keep(HttpPool *pool, HttpClient **client)
{
    HOLD_MUTEX(&pool->mutex);
    if (pool->idle_count < pool->max_idle)
        pool->idle[pool->idle_count++] = TAKE(*client);
}
