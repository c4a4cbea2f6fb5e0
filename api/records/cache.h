/* The server's one cache of decoded records, absences included, within a byte budget. Handlers reach it through a
 * view. */
#pragma once

#include "api/records/view.h"

/* A cache over the store, which it watches for changes. It starts closed. */
RESULT cache_new(Store *store, size_t budget, Cache **out);
void cache_free(Cache *cache);

/* Closing, which sealing does, wipes every entry as soon as no request holds it, and admits none until it opens. */
void cache_open(Cache *cache);
void cache_close(Cache *cache);

/* Wipes the entries of one sealable namespace, whose barrier has been sealed. */
void cache_forget_barrier(Cache *cache, const Barrier *barrier);

typedef struct {
    uint64_t hits;
    uint64_t misses;
    uint64_t writes;
    uint64_t deletes;
    size_t bytes;
} CacheStats;

CacheStats cache_stats(Cache *cache);
