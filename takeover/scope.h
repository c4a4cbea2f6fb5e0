/* OpenBao's rows of one namespace, or of one mount in it, within one snapshot: finding, reading and decrypting them.
 * A failure of the source itself is final for the run. Names are whole unless they are called relative. */
#pragma once

#include "takeover/format/unseal.h"
#include "takeover/kinds/kind.h"
#include "takeover/run.h"

#define NAMESPACES_FOLDER "namespaces/"
#define NAMESPACE_RECORDS "core/namespaces/"

typedef struct Memo Memo;

typedef struct {
    Scope **items;
    size_t count;
    size_t capacity;
} Scopes;

struct Scope {
    Run *run;
    Arena *arena;       /* a namespace's own, which its mounts share */
    Scope *ns;          /* itself, or the mount's namespace */
    Str prefix;         /* of its rows' names */
    Str path;           /* in the API, from the root */
    Str row;            /* the name of the row that holds `record` */
    const Json *record; /* OpenBao's, of the namespace or the mount; NULL for the root */
    Memo *memos;

    /* Of a namespace. */
    Scope *parent;
    Str uuid;
    Str id;
    NamespaceId coffer_id;
    BaoKeys keys; /* but for the keyring, only of the root and of a sealable namespace */
    ShareCounts unseal_shares;
    bool has_all_rows;
    Rows rows; /* all of them, sorted, if they are few */

    /* See takeover/mount_table.h. */
    bool has_mounts;
    Scopes mounts;
    StrMap mounts_by_prefix; /* relative */
    StrMap legacy_entries;   /* in the root: the arrays of other namespaces' entries, by their ids */

    /* Of a mount. */
    Str mount_path;
    const char *type; /* as Kind.mount_type has it; NULL if the mount is not carried */
};

RESULT scope_open_root(Run *run, Scope **out);

/* Sets `out` to NULL if there is no such child, if it is half made or half deleted, or if it cannot be carried, which
 * is then reported. */
RESULT scope_open_child(Scope *parent, Str uuid, Scope **out);

/* For a namespace's, which takes those of its mounts along. */
void scope_close(Scope *scope);
DEFINE_CLEANUP(Scope, scope_close)

/* The whole name for a relative one, which may start with "+/". */
Str scope_name(const Scope *scope, Arena *arena, Str relative);

/* A row as it is stored. */
RESULT scope_get(const Scope *scope, Arena *arena, Str name, Row *out);
RESULT scope_decrypt(const Scope *scope, Arena *arena, Row row, Str *out);

/* Visits the stored rows that a relative name stands for, as Kind.rows does. A row is gone when its call returns. The
 * root's rows are not those of other namespaces. */
typedef Result (*RowVisit)(Scope *scope, Row row, void *context);
RESULT scope_each(Scope *scope, Str relative, RowVisit visit, void *context);

/* Whether a row's relative name is among those that such a name stands for. */
bool scope_covers(const Scope *scope, const char *rows, Str relative);
