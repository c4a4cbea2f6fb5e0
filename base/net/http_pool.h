/* The idle connections to one service, for any number of threads. */
#pragma once

#include "base/net/http_client.h"

#define HTTP_POOL_MAX_IDLE 32

typedef struct {
    const HttpTrust *trust;
    size_t max_idle;
    pthread_mutex_t mutex; /* guards the rest */
    size_t idle_count;
    HttpClient *idle[HTTP_POOL_MAX_IDLE];
} HttpPool;

/* `trust` must outlive the pool. It keeps up to `max_idle` clients, and never more than HTTP_POOL_MAX_IDLE. */
void http_pool_init(HttpPool *pool, const HttpTrust *trust, size_t max_idle);
void http_pool_destroy(HttpPool *pool);

/* The client that was kept last, or else a new one. It is the caller's, to free or to give back. */
RESULT http_pool_take(HttpPool *pool, HttpClient **out);
/* Takes `*client` and leaves NULL, unless the pool is full. */
void http_pool_keep(HttpPool *pool, HttpClient **client);
