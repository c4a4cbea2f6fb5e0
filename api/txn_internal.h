/* A transaction's parts, for the files of `api/`. */
#pragma once

#include "api/cache_entry.h"

struct Txn {
    const Database *database;
    Arena *arena;
    StoreTxn *store;
    Time now;
    const struct AfterCommit *after_commit; /* the latest first */
    CacheEntry **held;
    size_t held_count;
    size_t held_capacity;
};

/* Takes over a reference, even on failure, and keeps it until the arena is freed. */
RESULT txn_hold(Txn *txn, CacheEntry *entry);
