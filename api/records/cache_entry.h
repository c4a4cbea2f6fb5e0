/* Cache entries, and the calls that find and admit them. Only the files of `api/` use these. */
#pragma once

#include <stdatomic.h>

#include "api/records/cache.h"

/* Rows of one folder, each by the hash of its name. */
typedef struct {
    uint8_t (*hashes)[NAME_HASH_SIZE];
    size_t count;
    size_t capacity;
} FolderRows;

/* It lives in its own arena, which is freed with the last reference. */
typedef struct CacheEntry {
    Arena *arena;
    Str key;
    const RecordType *type;
    const void *value;       /* NULL for an absence */
    Position since;          /* it is up to date from this position on, while it is in the cache */
    const Barrier *sealable; /* the sealable namespace's barrier that decrypted it, or NULL */
    /* For a folder's names, else NULL: the rows about which they may be wrong. A commit adds to these in place of
     * evicting the entry, while there is room. Once the entry is offered, only the cache may use this and `since`. */
    FolderRows *changed;
    atomic_uint references;
    bool is_uncommitted; /* it holds what its transaction has written, and is never offered */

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

/* Admits a finished entry, unless a commit has made it stale or it is too large. The caller holds its barrier. The
 * caller keeps its reference. */
void cache_offer(Cache *cache, CacheEntry *entry);

/* Adds the row with that key, unless it is there. False if there is no room. */
MUST_USE bool folder_rows_add(FolderRows *rows, Str key);

/* As cache_find, for a folder's names. The names are right at position `at`, except for the rows that it copies to
 * `changed`. */
RESULT cache_find_names(Cache *cache, Arena *arena, Str key, CacheEntry **out, FolderRows *changed, Position *at);

/* Says that the names were found to be right at `at`, except for the rows with these keys. */
void cache_confirm_names(Cache *cache, CacheEntry *entry, Position at, StrList uncertain_keys);
