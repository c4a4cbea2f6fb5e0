/* The cache as the files of `api/` use it. */
#pragma once

#include <stdatomic.h>

#include "api/cache.h"

/* It lives in its own arena, which is freed with the last reference. */
typedef struct CacheEntry {
    Arena *arena;
    Str key;
    const RecordType *type;
    const void *value;     /* NULL for an absence */
    Position since;        /* it has been current from here on, for as long as it is in the cache */
    const Barrier *tenant; /* the tenant's barrier that decrypted it, held by whoever offers it; or NULL */
    atomic_uint references;

    /* The cache's own. */
    bool was_used;
    uint64_t hash;
    struct CacheEntry *next_in_bucket;
    struct CacheEntry *older;
    struct CacheEntry *newer;
} CacheEntry;

/* An absence under a copy of the key, with room for about `expected` more bytes and one reference; or NULL. */
MUST_USE CacheEntry *cache_entry_new(Str key, size_t expected);
void cache_entry_release(CacheEntry *entry);
DEFINE_CLEANUP(CacheEntry, cache_entry_release)

/* The key's entry with a reference for the caller, or NULL. */
MUST_USE CacheEntry *cache_find(Cache *cache, Str key);

/* Admits a finished entry, unless a commit has overtaken it or it is too large. The caller keeps its reference. */
void cache_offer(Cache *cache, CacheEntry *entry);
