/* What the files of the store share. */
#pragma once

#include <stdatomic.h>

#include "base/clock.h"
#include "storage/commit_log.h"
#include "storage/skiplist.h"
#include "storage/store.h"

#define CONFLICT FAIL(ERR_CONFLICT, "a concurrent change conflicts with this one")

/* A commit is first made durable, then logged, then announced to the watcher, and only then applied. So once a
 * transaction can see it, no cache holds what it replaced. */
struct Store {
    Engine *engine;
    void (*changed)(void *context, Str key);
    void *watcher;
    _Atomic Position logged;
    _Atomic Position applied;

    pthread_mutex_t mutex;   /* guards what follows */
    pthread_cond_t progress; /* a commit has ended, or a priority has */
    CommitLog log;
    StoreTxn *queue; /* checked and waiting to be applied, oldest first; the first one's thread commits */
    const StoreTxn *priority;
    Duration priority_until;
};

typedef struct Write {
    Row row;
    SkipNode *node;
    const struct Write *replaced; /* the key's earlier write */
    const struct Write *previous; /* the transaction's */
} Write;

struct StoreTxn {
    Store *store;
    Arena *arena;
    StoreMode mode;
    Position position;
    ReadSet reads;
    SkipList written; /* each node's value is the key's latest Write */
    const Write *last_write;
    size_t write_count;
    Result failure;
    Str failure_message;

    /* While it is in the queue. */
    Rows changes;
    StoreTxn *next_in_queue;
    pthread_cond_t turn;
    bool is_settled;
    Result outcome;
    char *outcome_message;
};

/* Waits until other transactions' commits have ended, and holds off new ones for a while. */
void store_take_priority(StoreTxn *txn);
