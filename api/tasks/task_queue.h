/* The task queue: work for later, such as expiry and sweeps, in one stored index ordered by time. Nothing waits in
 * memory. */
#pragma once

#include "api/records/txn.h"

/* A task is identified by all of its fields. */
typedef struct {
    Time due;
    const Namespace *ns; /* the task goes when this namespace is deleted */
    Str kind;            /* the name of a TaskKind */
    Str subject;         /* what to work on, in the kind's own terms */
} Task;

typedef struct {
    const char *name; /* stored: never rename */
    /* Does a bounded step in the transaction. The task is removed unless it sets `again`, which has it called once
     * more, in a new transaction. After a failure it is tried again later. */
    RESULT (*run)(Txn *txn, const Task *task, bool *again);
} TaskKind;

/* Adding a task twice, or removing an absent one, succeeds. */
RESULT task_queue_add(Txn *txn, const Task *task);
RESULT task_queue_remove(Txn *txn, const Task *task);

/* For a task that scans a folder in steps. Its subject is the folder, then a cursor as view_list_next has it. */
void task_queue_scan_position(const Task *task, Str *folder, Str *cursor);
/* Adds the next step, unless the cursor is empty. If this step has skipped something, a new scan follows within a
 * minute. */
RESULT task_queue_continue_scan(Txn *txn, const Task *task, Str cursor, bool has_skipped_some);

/* Up to `limit` of the tasks that are due, oldest first, in the arena. Those of deleted namespaces are removed on the
 * way, and not returned. Those that cannot be read, or whose namespace is moving between cells, are skipped. Each
 * sealable namespace has a queue of its own, which waits while it is sealed. `sealable` is its id, or is empty for the
 * server's queue. */
RESULT task_queue_due(Txn *txn, Str sealable, size_t limit, Task **tasks, size_t *count);
