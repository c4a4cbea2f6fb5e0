/* A transaction over records: all of a request, or of a background step. Everything read through it stays valid, and
 * must stay unchanged, until its arena is freed. */
#pragma once

#include "api/host.h"
#include "seal/barrier/barrier.h"
#include "storage/store.h"

typedef struct Cache Cache;
typedef struct RemoteTasks RemoteTasks;

/* The parts that all transactions of a server share. */
typedef struct {
    Store *store;
    Barrier *barrier;
    struct NamespaceBarriers *namespace_barriers;
    Cache *cache;
    Host host;
    RemoteTasks *remote_tasks;
} Database;

RESULT txn_begin(const Database *database, Arena *arena, StoreMode mode, Txn **out);

/* Commits, then makes the calls of txn_after_commit. Fails if any read, write or allocation has failed before. */
RESULT txn_commit(Txn *txn);

/* Runs `work` in a transaction and commits it, again after each conflict. It may block. Every attempt is made in
 * `arena`, so the work can leave results there. */
RESULT txn_run(const Database *database, Arena *arena, Result (*work)(Txn *txn, void *context), void *context);

/* Counts the conflicts of one piece of work across its attempts. It starts as zeroes. */
typedef struct {
    unsigned count;
    ConflictCause cause;
} Conflicts;

/* Begins the next attempt, which may block. After a few conflicts it is given priority, and after too many this
 * fails. */
RESULT txn_begin_after(const Database *database, Arena *arena, Conflicts conflicts, Txn **out);
void txn_count_conflict(const Txn *txn, Conflicts *conflicts);

/* Each attempt may have an arena of its own, which is freed when the next begins. `lasting` is the arena that they
 * share. */
void txn_set_lasting_arena(Txn *txn, Arena *lasting);
Arena *txn_lasting_arena(const Txn *txn);
/* Says that a later attempt will use something of this one, whose arena must therefore last too. */
void txn_retain(Txn *txn);
bool txn_is_retained(const Txn *txn);

Arena *txn_arena(const Txn *txn);
const Database *txn_database(const Txn *txn);
const Host *txn_host(const Txn *txn);
/* The wall clock when the transaction began. */
Time txn_now(const Txn *txn);
/* For rows outside any namespace. */
StoreTxn *txn_store(const Txn *txn);

/* Fails with ERR_UNAVAILABLE if the namespace is sealed. A standby that lacks its keys leaves it to the active node. */
RESULT txn_require_unsealed(Txn *txn, const Namespace *ns);
/* The barrier of the namespace's records. If the namespace is sealed, this fails the whole transaction. */
RESULT txn_barrier(Txn *txn, const Namespace *ns, Barrier **out);
/* If a sealed namespace is what has failed the transaction, returns that failure and lets the transaction go on. The
 * caller must fail the work that met it, and undo its writes. */
RESULT txn_take_seal_failure(Txn *txn);

/* Call before waiting on the network or doing slow work. On an event loop it fails with ERR_WOULD_BLOCK, and the
 * request starts again on a worker. */
RESULT txn_require_blocking(Txn *txn);

/* For effects on the process that must follow the commit. `context` lives in the arena. */
RESULT txn_after_commit(Txn *txn, void (*call)(void *context), void *context);

/* The same for keeping statistics: txn_has_effects does not count the call. */
RESULT txn_count_after_commit(Txn *txn, void (*call)(void *context), void *context);

/* A point to go back to: txn_undo drops the writes and after-commit calls made since. */
typedef struct {
    size_t writes;
    const struct AfterCommit *after_commit;
} TxnMark;

TxnMark txn_mark(const Txn *txn);
void txn_undo(Txn *txn, TxnMark mark);
/* Whether committing would write anything, or make any after-commit call. */
bool txn_has_effects(const Txn *txn);

/* Says that values made from now on may be shown to the client even if the transaction never commits, as in a
 * workflow. */
void txn_expose(Txn *txn);
bool txn_is_exposed(const Txn *txn);

/* Fails the transaction: its later reads, writes and commit return this failure. Returns the failure, or OK as it
 * is. */
RESULT txn_fail(Txn *txn, Result failure);

/* The failure of storage, or of memory, that has failed the transaction, whatever a handler made of it; or OK. */
RESULT txn_status(const Txn *txn);
