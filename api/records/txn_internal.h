/* A transaction's parts, for the files of `api/`. */
#pragma once

#include "api/records/cache_entry.h"
#include "base/strmap.h"

struct Txn {
    const Database *database;
    Arena *arena;
    StoreTxn *store;
    Time now;
    const struct AfterCommit *after_commit; /* the latest first */
    CacheEntry **held;
    size_t held_count;
    size_t held_capacity;
    StrMap counted; /* by key, the held entries that count towards the arena's budget */

    Arena *lasting_arena;
    bool is_retained;
    bool is_exposed;
    bool has_failed_on_seal;

    /* For api/records/change_journal.c. */
    StrMap watched; /* namespaces by id */
    const Namespace *paused_namespace;
    bool is_exempt;
};

/* Takes over a reference, even on failure, and keeps it until the arena is freed, at the cost of its budget. */
RESULT txn_hold(Txn *txn, CacheEntry *entry);

/* As txn_require_unsealed, but it fails the whole transaction. */
RESULT txn_fail_if_sealed(Txn *txn, const Namespace *ns);

/* Just before the commit: as journal_check, and adds the journal's entries for the writes. */
RESULT journal_note_writes(Txn *txn);
