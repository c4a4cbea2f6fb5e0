/* The journal of changes to a namespace tree that is being copied to another cell. While a tree is being copied, each
 * commit records which of its rows it changes. While a tree is paused or remote, no commit may change its rows. Other
 * trees cost nothing. */
#pragma once

#include "api/records/txn.h"

/* A transfer's journal is several lists. An entry's name is a namespace's id, and for a row the rest of its key.
 * Stored in keys: never change. */
typedef enum {
    JOURNAL_NAMESPACES = 'm',
    JOURNAL_NAMESPACES_TO_COPY = 'n', /* the value is the key at which to resume */
    JOURNAL_NAMESPACES_TO_CHECK = 'N',
    JOURNAL_ROWS_TO_COPY = 'r', /* the value differs with each change */
    JOURNAL_ROWS_TO_CHECK = 'R',
} JournalList;

Str journal_key(Arena *arena, Str transfer, JournalList list, Str name);

/* Up to `limit` entries whose names start with `prefix`, each with its name as its key. */
RESULT journal_entries(Txn *txn, Str transfer, JournalList list, Str prefix, size_t limit, Rows *out);
RESULT journal_put(Txn *txn, Str transfer, JournalList list, Str name, Str value);
RESULT journal_remove(Txn *txn, Str transfer, JournalList list, Str name);

/* Tells the transaction of a namespace that is not NAMESPACE_LOCAL, so that its commit checks the writes to it. */
RESULT journal_watch(Txn *txn, const Namespace *ns);

/* Exempts a transaction that is itself filling or emptying a remote tree. */
void journal_exempt(Txn *txn);

/* Fails the transaction as its commit would for the writes so far: with ERR_MOVING if one lies in a tree that is
 * paused. */
RESULT journal_check(Txn *txn);

/* Fails the transaction with ERR_MOVING if the namespace is paused. */
RESULT journal_require_unpaused(Txn *txn, const Namespace *ns);

/* The paused namespace for which the transaction has failed with ERR_MOVING, or NULL. */
const Namespace *journal_paused_namespace(const Txn *txn);
