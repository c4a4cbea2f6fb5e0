/* OpenBao's mounts of a namespace, in either form of its tables, and whose each row of the namespace is. */
#pragma once

#include "takeover/scope.h"

/* Fills the scope's `mounts`, once. Those that cannot be carried are reported, and have no `type`. */
RESULT mount_table_load(Scope *ns);

/* Whether a row, by its name within the namespace, is part of a mount table. */
bool mount_table_has_row(Str relative);

/* For -undo: writes or deletes an entry in the form that its table has. The item is the namespace's. Afterwards the
 * scope's mounts are out of date until mount_table_reload. */
RESULT mount_table_write(const Item *item, const Json *entry, bool is_deleted);
RESULT mount_table_reload(Scope *ns);

typedef enum {
    CLAIM_NONE,
    CLAIM_ITEM,
    CLAIM_PART,
    CLAIM_STRUCTURE, /* a namespace's record, a mount's entry, a key, or state of OpenBao's own */
    CLAIM_UNCARRIED, /* of a mount that has been reported */
    CLAIM_UNMOUNTED, /* of a mount that is gone */
} ClaimType;

typedef struct {
    ClaimType type;
    Scope *scope;     /* the namespace's or a mount's */
    const Kind *kind; /* for an item */
} Claim;

/* For a namespace whose mounts are loaded. */
Claim claim_row(Scope *ns, Str name);

bool kind_applies(const Kind *kind, const Scope *scope);
bool kind_has_part(const Kind *kind, const Scope *scope, Str name);

/* Calls `visit` for each kind that does, or does not, run last, and each of the namespace's scopes that it applies to.
 */
typedef Result (*KindVisit)(Scope *scope, const Kind *kind, void *context);
RESULT each_kind(Scope *ns, bool runs_last, KindVisit visit, void *context);
