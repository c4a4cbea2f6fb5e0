/* The parts of a store and of its transactions, for the files of `storage/`. */
#pragma once

#include <semaphore.h>
#include <stdatomic.h>

#include "base/clock.h"
#include "storage/commit_log.h"
#include "storage/skiplist.h"
#include "storage/store.h"

#define NOT_ACTIVE FAIL(ERR_NOT_ACTIVE, "this node is not the active one")
#define CONFLICT FAIL(ERR_CONFLICT, "a concurrent change conflicts with this one")

#define EMPTY_RANGES 32
#define EMPTY_PREFIX_SIZE 32

typedef struct {
    char prefix[EMPTY_PREFIX_SIZE];
    size_t size;
    Position empty_at;
} EmptyRange;

/* A commit is first made durable, then logged, then announced to the watcher, and only then applied. So once a
 * transaction can see it, no cache holds what it replaced. */
struct Store {
    Engine *engine;
    void (*changed)(void *context, Str key);
    void *watcher;
    _Atomic Position sent; /* of the commit that the engine has been given; at most `applied` while there is none */
    _Atomic Position logged;
    _Atomic Position applied;
    atomic_bool is_writable;
    _Atomic Position empty_ranges_until; /* from here on `empty_ranges` is of no use */
    bool lacks_format_row;               /* for whichever thread commits */
    pthread_mutex_t following;           /* held while others' commits are applied */
    Position writing_since;              /* where it last became writable; `following` guards it */
    bool must_check_format;              /* another process may have changed it; `following` guards this too */

    pthread_mutex_t mutex;   /* guards what follows */
    pthread_cond_t progress; /* a commit has ended, or a priority has */
    CommitLog log;
    StoreTxn *queue;   /* checked and waiting to be applied, oldest first; the first one's thread commits */
    StoreTxn *holders; /* of priority, in the order in which they took it */
    EmptyRange empty_ranges[EMPTY_RANGES]; /* the latest ones */
    size_t empty_range_count;
};

typedef struct Write {
    Row row;
    SkipNode *node;
    const struct Write *replaced; /* the key's earlier write */
    const struct Write *previous; /* the transaction's */
    DeferredValue *deferred;      /* NULL if the row has its value */
    struct Write *previous_deferred;
} Write;

/* While it is held, the store's mutex guards this and the transaction's reads. */
typedef struct {
    bool is_held;
    pthread_t thread;
    ConflictCause cause;
    Duration until; /* each read moves it on, up to `end` */
    Duration end;
    KeyRange next_read;
    bool may_be_stale; /* a commit may have changed its reads all the same */
    bool next_read_may_be_stale;
    StoreTxn *next;
} Priority;

struct StoreTxn {
    Store *store;
    Arena *arena;
    StoreMode mode;
    Position position;
    Position in_doubt; /* the commit that was under way when it began, if that is later than `position` */
    ReadSet reads;
    SkipList written; /* each node's value is the key's latest Write */
    const Write *last_write;
    Write *last_deferred;
    size_t write_count;
    Priority priority;
    ConflictCause conflict_cause;
    Result failure;
    Str failure_message;
    const char *failure_origin;

    /* While it is in the queue. */
    Rows changes;
    StoreTxn *next_in_queue;
    sem_t wakeup; /* posted once: when it has its outcome, or has come to the front */
    bool has_outcome;
    Result outcome;
    char *outcome_message;
    const char *outcome_origin;
};

/* Refuses a newer format. `at` is where the engine stood. */
RESULT store_check_format(Store *store, Position *at);

/* Logs a commit, or with NULL that anything may have changed up to `position`, and tells the watcher. The caller does
 * not hold the mutex, and then makes the position the applied one. */
void store_announce(Store *store, const Rows *changes, Position position);

/* Returns once the position, which a read of a transaction at `known` has seen, is applied. Fails with ERR_CONFLICT if
 * that read must be made again. It never waits for a position that a cache entry carries. */
RESULT store_await(Store *store, Position known, Position position);

/* Whether the key was absent at `at`, as far as can be told without the engine. */
bool store_knows_absent(Store *store, Str key, Position *at);

/* For a transaction with priority. The first adds to its reads. The second releases what store_will_read named but the
 * scan did not read. */
RESULT priority_note_read(StoreTxn *txn, KeyRange range);
void priority_end_scan(StoreTxn *txn);

/* The caller of those below holds the mutex. */

/* Waits while the writer's changes touch what a transaction with priority over it reads. */
void priority_await_holders(StoreTxn *writer);
/* `changes` is as for store_announce. */
void priority_note_commit(Store *store, const Rows *changes);

/* Fails with ERR_CONFLICT if a commit up to `until` may have changed what the transaction has read. */
RESULT store_check_reads(StoreTxn *txn, Position until);
/* Fails so, and notes the cause: the start of a read, or NULL if it is not known. */
RESULT store_conflict_over(StoreTxn *txn, const Str *read);
