/* A kind of record, and how it is carried from OpenBao's rows to Coffer's records and back. Each file of this folder
 * defines the kinds of one subject, and takeover/kinds/kinds.c lists them all.
 *
 * The caller walks the namespaces and mounts, decrypts, opens and commits transactions, counts and reports. A kind sees
 * one row at a time, as an Item. A row that no kind claims is reported, and so is a mount of a type that has no kind.
 *
 *   -check      convert, into a store that forgets
 *   the copy    convert; then, once all is converted, verify
 *   later pass  for the rows that have changed: all removes, then all converts, then all verifies
 *   -undo       verify; write_back where that fails; then write_new
 *
 * Within a namespace the kinds run in the order of their list, and a namespace comes before those below it. */
#pragma once

#include "api/records/view.h"
#include "takeover/source/version.h"

/* OpenBao's rows of one namespace, or of one mount in it. */
typedef struct Scope Scope;

/* One piece of work. It has a transaction of its own, which is committed only if the kind's function succeeds. */
typedef struct {
    Scope *scope;
    Txn *txn;
    Arena *arena;        /* the transaction's */
    const Namespace *ns; /* Coffer's, which has the same id */
    Str namespace_id;    /* OpenBao's `id`: "root", or what ends the namespace's tokens */

    /* Only in a mount. */
    const Mount *mount;
    const Json *mount_entry; /* OpenBao's record of it, with `uuid` and `backend_aware_uuid` */
    View view;               /* its area */

    Str row;   /* the row's name within the scope, such as "role/web" */
    Str name;  /* the same without the kind's `rows`, such as "web" */
    Str value; /* decrypted */

    /* For `remove` only: the row's value now, unless the row is gone. `convert` is about to get that value. */
    bool is_replaced;
    Str replacement;

    /* What reports and -skip call it, below the namespace and the mount: at first `row`. Set it to the API's path as
     * soon as that is known, such as "data/db/password". It must hold no secret, such as a token. */
    Str path;
} Item;

#define KIND_MAX_PARTS 8

typedef struct {
    const char *name; /* what the report counts, in the plural: "KV secrets". NULL counts nothing */

    /* NULL for rows of the namespace itself, such as "sys/policy/". Otherwise the type of the mounts whose rows these
     * are, without `ns_`. The versions of KV are "kv" and "kv-v2", and "jwt" stands for "oidc" too. */
    const char *mount_type;

    /* The rows that are its items: one name, or a folder that ends in `/` with all below it, or "" for all rows. A
     * leading "+/" stands for the mount's `backend_aware_uuid`. NULL if it has only parts. No two kinds share a row. */
    const char *rows;

    /* Further rows that it accounts for, named in the same way: salts, indexes, rows that `convert` reads along with an
     * item, and rows that mean nothing to Coffer. Where one is also an item of some kind, it counts as that. */
    const char *parts[KIND_MAX_PARTS];

    /* Set for rows of the root namespace that refer to those below: they are converted after all namespaces. */
    bool runs_last;

    /* Stores the item through Coffer's record writers. A failure says that it cannot be carried, and why: it is
     * reported under the item's path and row, and stops the takeover unless it is skipped. Carry what has expired too,
     * if Coffer's tasks will remove it. Take what you need of other items from OpenBao's rows: under -check, Coffer's
     * records of them may be gone, though namespaces and mounts are there. */
    RESULT (*convert)(Item *item);

    /* Reads the item back through Coffer's readers, and fails if anything is absent or differs. -undo learns of changes
     * in this way, so compare all that can change. It succeeds for an item that `convert` left behind on purpose. */
    RESULT (*verify)(Item *item);

    /* Removes what `convert` stored for this value of the row, with its indexes and tasks, and no more: no revocation,
     * and nothing of other items. The value is one that the row once had. It may never have been converted, so what is
     * absent is no failure. NULL if the rows are never deleted, and `convert` overwrites all that it wrote before. */
    RESULT (*remove)(Item *item);

    /* Optional, for a part that can change while its item's row does not. It is given the part with each value that it
     * has had, and names the items to remove and convert again by calling item_redo. */
    RESULT (*part_changed)(Item *part);

    /* For -undo, where `verify` has failed: rewrites or deletes the item's row and its parts. NULL deletes the row,
     * which suits a kind without parts: if Coffer still has the record, `write_new` then writes it anew. */
    RESULT (*write_back)(Item *item);

    /* For -undo, once in each scope, with an item that has no row: writes the rows of those of Coffer's records that
     * have none. The scope may be new, and so lack even its salt. NULL if nothing new is handed back. */
    RESULT (*write_new)(Item *scope);
} Kind;

/* All kinds, in order, and then NULL. */
extern const Kind *const KINDS[];

/* OpenBao's rows. Names are within the item's scope, and may start with "+/". Values are decrypted, and in the item's
 * arena. A row that does not decrypt is a failure that names it. Reads in a small namespace cost no query. */

/* The item's value as JSON, after decompressing it if need be. */
RESULT item_json(const Item *item, const Json **out);
/* Clears `out->present`, or sets `out` to NULL, if there is no such row. */
RESULT item_read(const Item *item, Str row, Row *out);
RESULT item_read_json(const Item *item, Str row, const Json **out);
/* Visits the rows at or below a folder, in no order. Each is an item with `name` relative to the folder, with the same
 * transaction, and with an arena of its own that is gone when the call returns. */
typedef Result (*ItemVisit)(Item *item, void *context);
RESULT item_each_row(const Item *item, Str folder, ItemVisit visit, void *context);
/* The same, but it passes over a row that does not decrypt: for rows that are items, and so are reported anyway. */
RESULT item_each_readable_row(const Item *item, Str folder, ItemVisit visit, void *context);

/* The server whose rows these are. It costs a query, so ask only where the answer matters. */
RESULT item_source_version(const Item *item, BaoVersion *out);
/* For -undo: fails, naming `feature`, unless that server is OpenBao 2.`minor` or later. */
RESULT item_require_openbao(const Item *item, int64_t minor, const char *feature);

/* The same item, seen from another scope. Each clears `out->scope` if there is none. */

/* The item's own namespace, or one above it, by OpenBao's id. */
RESULT item_in_namespace(const Item *item, Str namespace_id, Item *out);
/* The mount of the item's namespace that serves a path, such as "cubbyhole/" or "auth/jwt/login". */
RESULT item_in_mount(const Item *item, Str path, Item *out);

/* What is worth working out once in a scope, such as a salt. `load` is called at the first use in each pass, with an
 * arena that lasts as long as the scope; what the item's own arena holds must be copied there. */
typedef Result (*ItemLoad)(const Item *item, Arena *lasting, void **out);
RESULT item_memo(const Item *item, ItemLoad load, void **out);

/* Bytes that look random, and are the same for a scope and a label in every pass and every run, -undo included: for an
 * id that Coffer would draw, and that other items refer to. */
#define ITEM_DERIVED_SIZE 32
RESULT item_derive(const Item *item, Str label, uint8_t out[static ITEM_DERIVED_SIZE]);

/* For `part_changed`: has an item of this scope removed and converted again. It may be of any kind, or absent. */
RESULT item_redo(const Item *item, Str row);

/* The report. No text may hold a secret. */

/* One of several things in a row, or in `write_new`, cannot be carried; the function goes on with the others. It stops
 * the command unless it is skipped. `path` is as the item's. Under `verify` it does nothing. */
void item_report(const Item *item, Str path, const char *format, ...) PRINTF_LIKE(3, 4);
/* Something is left behind or changes, and that stops nothing. The report has each such constant sentence once, with
 * the number of calls: "Tokens that had been revoked are left behind". */
void item_note(const Item *item, const char *sentence);
/* Counts things besides the items, under a constant name: "entities". */
void item_count(const Item *item, const char *name, uint64_t count);

/* For `verify`: each fails with "<what> differs" unless the two are the same. For objects it names the member. */
RESULT item_expect(const char *what, const Json *in_openbao, const Json *in_coffer);
RESULT item_expect_str(const char *what, Str in_openbao, Str in_coffer);
RESULT item_expect_int(const char *what, int64_t in_openbao, int64_t in_coffer);

/* For -undo. The reads above see these writes, which are dropped if the kind's function fails. */

/* For `write_new`, about a record that Coffer has: whether its row is there already. If that row was skipped at the
 * takeover, it holds something else of the same name, and the record is reported under the item's path. */
RESULT item_has_row(const Item *item, Str row, bool *out);

/* Encrypts and writes a row, unless it has that value already. */
RESULT item_write(const Item *item, Str row, Str value);
RESULT item_write_json(const Item *item, Str row, const Json *value);
/* Deleting what is absent succeeds. */
RESULT item_delete(const Item *item, Str row);
RESULT item_delete_folder(const Item *item, Str folder);

/* Visits Coffer's records at or below a folder of a view, in no order. (Flat ones are found only in the folder itself.)
 * Each is an item with a transaction of its own, `view` in that transaction, and `name` and `path` relative to the
 * folder. A failure of one is reported under its path, as "cannot be handed back", and the others go on. */
RESULT item_each_record(const Item *item, View view, Str folder, ItemVisit visit, void *context);
