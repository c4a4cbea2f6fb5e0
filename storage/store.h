/* Serializable transactions over a storage engine, committed in groups.
 *
 * A transaction sees one position. It takes no locks: it notes what it reads, keeps what it writes, and fails with
 * ERR_CONFLICT when a concurrent commit has changed what it read. Any failure of a read fails the whole transaction,
 * even if the caller drops the result. */
#pragma once

#include "base/strlist.h"
#include "storage/engine.h"

typedef struct Store Store;
typedef struct StoreTxn StoreTxn;

typedef enum {
    STORE_MAY_BLOCK,
    STORE_NEVER_BLOCK, /* for an event loop: whatever needs the engine fails with ERR_WOULD_BLOCK */
} StoreMode;

/* Takes over the engine, even on failure. Refuses a store of a newer format, and leaves it untouched. */
RESULT store_open(Engine *engine, Store **out);
void store_close(Store *store);
const char *store_type(const Store *store);

/* Has changed(context, key) called for each key of each commit, before any transaction can see that commit; with an
 * empty key if anything may have changed. Set it before the first transaction. */
void store_watch(Store *store, void (*changed)(void *context, Str key), void *context);

/* Whether `key` may have changed since `position`. */
bool store_changed_since(Store *store, Str key, Position position);
bool store_range_changed_since(Store *store, KeyRange range, Position position);
/* Calls `visit`, under the store's lock, with each key of the range that has changed since `position`. Returns false if
 * they are no longer known, or as soon as `visit` does. */
bool store_each_change(Store *store, KeyRange range, Position position, bool (*visit)(void *context, Str key),
                       void *context);

/* The position that a new transaction would see. */
Position store_head(const Store *store);

/* A store on an engine that others share starts as a follower: its writes fail with ERR_NOT_ACTIVE, and it learns of
 * commits when it catches up, or when a read meets them. It goes back to that if a commit is refused or lost. */

bool store_is_writable(const Store *store);
/* Applies the commits that the engine holds by now. Does nothing to a store that is writable. */
RESULT store_catch_up(Store *store);
/* Catches up, and takes writes. Call it once the engine has become the only writer. */
RESULT store_start_writing(Store *store);
/* Followers can see a commit before the writer has heard that it succeeded. These two keep a later read on the writer
 * from missing such a commit.
 *
 * store_head_in_doubt gives the position of the commit under way, or else the head. store_confirm_reads is for a
 * transaction that has only read. It fails with ERR_CONFLICT if a commit that was under way when the transaction began
 * changes what it read. If the transaction may block, it first waits for that commit to end. */
Position store_head_in_doubt(const Store *store);
RESULT store_confirm_reads(StoreTxn *txn);
/* Makes the store a follower again. A commit under way may still succeed. */
void store_stop_writing(Store *store);

/* The transaction and all that it returns live in the arena. It ends with store_end, or when the arena is freed. */
RESULT store_begin(Store *store, Arena *arena, StoreMode mode, StoreTxn **out);
void store_end(StoreTxn *txn);

/* Stands for the key or range over which a transaction has conflicted; 0 if that is not known. */
typedef uint64_t ConflictCause;
ConflictCause store_conflict_cause(const StoreTxn *txn);

/* For a transaction that may block and has yet to read, after many conflicts: until it ends, or for some seconds,
 * writers that would change what it reads wait, and no others do. Transactions with the same cause run one after
 * another. */
RESULT store_take_priority(StoreTxn *txn, ConflictCause cause);

/* Reads see the transaction's own writes. */
RESULT store_get(StoreTxn *txn, Str key, Row *out);
/* The first `limit` rows of the range; SIZE_MAX for all. */
RESULT store_scan(StoreTxn *txn, KeyRange range, size_t limit, Rows *out);
/* The same two, with the values in another arena. */
RESULT store_get_into(StoreTxn *txn, Arena *into, Str key, Row *out);
RESULT store_scan_into(StoreTxn *txn, Arena *into, KeyRange range, size_t limit, Rows *out);
/* Calls `visit` on every row of the range, in order, holding some megabytes of them at a time: a row is gone when its
 * call returns. Stops at the first failure. */
RESULT store_each(StoreTxn *txn, KeyRange range, Result (*visit)(void *context, Row row), void *context);

/* The key is copied; the value must live as long as the arena. */
RESULT store_put(StoreTxn *txn, Str key, Str value);
RESULT store_delete(StoreTxn *txn, Str key);
/* Replaces a value that the transaction has read with one that means the same, such as its re-encryption. No cache on
 * any node drops the key for it, and no transaction that has read the old value conflicts. */
RESULT store_put_quietly(StoreTxn *txn, Str key, Str value);

/* A value that is made only when its row is read or committed, and so never if it is replaced before. */
typedef struct DeferredValue {
    RESULT (*make)(const struct DeferredValue *self, Str key, Str *out);
} DeferredValue;

RESULT store_put_deferred(StoreTxn *txn, Str key, DeferredValue *value);
/* The key's value if it has yet to be made, or NULL. */
const DeferredValue *store_deferred_value(const StoreTxn *txn, Str key);
/* Makes all that are left, as a commit would. */
RESULT store_make_values(StoreTxn *txn);

/* Says that no key starts with the prefix, which the caller has just drawn at random. It only saves reads. */
void store_assume_empty(StoreTxn *txn, Str prefix);

/* The number of writes so far. Undoing drops all later ones; what was read stays noted. */
size_t store_mark(const StoreTxn *txn);
void store_undo(StoreTxn *txn, size_t mark);

/* Returns once the writes are durable and visible, or fails having changed nothing. With no writes it does no work. */
RESULT store_commit(StoreTxn *txn);

/* For a cache above the store */

/* The position that the transaction sees; after a commit, that commit's. */
Position store_position(const StoreTxn *txn);

/* Whether the transaction has written the key. */
bool store_is_written(const StoreTxn *txn, Str key);

/* The keys that it has written or deleted, in order. */
StrList store_written_keys(const StoreTxn *txn);
StrList store_written_keys_within(const StoreTxn *txn, KeyRange range);

/* Call before looking in the cache, so that a transaction's priority covers the look. It may move the position. */
void store_will_read(StoreTxn *txn, KeyRange range);

/* Notes the read of a value that is known to have been up to date from `since` until after the transaction began. The
 * key must live as long as the arena. */
RESULT store_note_read(StoreTxn *txn, Str key, Position since);
RESULT store_note_scan(StoreTxn *txn, KeyRange range, Position since);

/* Fails the transaction with ERR_WOULD_BLOCK if the transaction may not wait. */
RESULT store_require_blocking(StoreTxn *txn);

/* Fails the transaction with ERR_NOT_ACTIVE if the store takes no writes. */
RESULT store_require_writable(StoreTxn *txn);

/* Fails the transaction: its later reads, writes and commit return this failure. Returns the failure, or OK as it
 * is. */
RESULT store_fail(StoreTxn *txn, Result failure);

/* What has failed the transaction, with its message and origin restored; or OK. */
RESULT store_status(const StoreTxn *txn);
/* The same, and the transaction can then go on. Use it only for a failure that the caller itself gave to store_fail. */
RESULT store_take_failure(StoreTxn *txn);

bool store_has_failed(const StoreTxn *txn);
