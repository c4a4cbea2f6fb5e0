/* Entities and groups in storage, and the indexes that find them. All of it is confined to one namespace.
 *
 * A membership is held by the member, so resolving an identity takes no list and a large group is no large record. */
#pragma once

#include "api/routes/request.h"

/* What one login method calls an entity or a group. */
typedef struct {
    Str id;
    Str name;
    Str mount_accessor;
    bool is_glob;         /* of a group's: `*` in its name stands for any text */
    bool is_local;        /* as OpenBao had it, for one that was taken over; it is only shown */
    const Json *metadata; /* from the latest stored login */
    const Json *custom_metadata;
    StrList merged_from;
    Time created;
    Time updated;
} Alias;

typedef enum {
    PRINCIPAL_ENTITY,
    PRINCIPAL_GROUP,
} PrincipalKind;

/* An entity or a group: whatever holds policies. A loaded one is shared; change a principal_copy. */
typedef struct {
    PrincipalKind kind;
    Str id;
    Str name;
    const Json *metadata;
    StrList policies;
    StrList group_ids; /* the groups that it is directly a member of */
    Alias *aliases;    /* an entity has at most one a mount, a group at most one */
    size_t alias_count;
    Time created;
    Time updated;
    int64_t revision;

    bool disabled;      /* of an entity */
    StrList merged_ids; /* of an entity: those merged into it */
    bool external;      /* of a group: its members come from logins */

    /* Of a group: its latest change gave the list. If that is empty, it then reads as [] and not as null. */
    bool was_given_policies;
    bool was_given_entities;
} Principal;

View identity_view(Txn *txn, const Namespace *ns);

/* Cached lookups. Each sets `out` to NULL where there is none. Names match in any case. */
RESULT principal_by_id(View view, PrincipalKind kind, Str id, const Principal **out);
RESULT principal_by_name(View view, PrincipalKind kind, Str name, const Principal **out);
RESULT entity_by_merged_id(View view, Str merged_id, const Principal **out);

/* An alias and whose it is, or NULL twice. */
RESULT alias_find(View view, PrincipalKind kind, Str id, const Principal **owner, const Alias **out);
RESULT alias_find_named(View view, PrincipalKind kind, Str mount_accessor, Str name, const Principal **owner,
                        const Alias **out);

/* The ids that a login with an alias that is not stored gives its entity and that alias. They stay the same until
 * such an alias has been stored and removed again, so that whoever has the name next inherits nothing. */
RESULT entity_derive_ids(View view, Str mount_accessor, Str alias_name, Str *entity_uuid, Str *alias_id);

/* Sorted ids: of all of one kind, of their aliases, and of a group's direct members of one kind. */
RESULT principal_list(View view, PrincipalKind kind, StrList *out);
RESULT alias_list(View view, PrincipalKind kind, StrList *out);
RESULT group_list_members(View view, Str group_id, PrincipalKind kind, StrList *out);

/* A new one, not yet saved, whose id and name are made of this UUID or of a random one. */
Principal principal_new(View view, PrincipalKind kind, Str uuid);
RESULT principal_new_random(View view, PrincipalKind kind, Principal *out);
RESULT alias_random_id(View view, Str *out);

/* A copy whose lists and aliases may be changed. */
Principal principal_copy(Arena *arena, const Principal *principal);

/* Stores `after` in place of `before`, which is NULL for a new one, and keeps the indexes in step. The caller has
 * checked that its names are free; what moves between two principals is saved out of the first one first. */
RESULT principal_save(View view, const Principal *before, Principal *after);

/* The same with `after`'s own time and revision. Principals may be stored in any order: a name or an alias that has
 * moved to another one stays with that one. */
RESULT principal_put(View view, const Principal *before, const Principal *after);

/* Removes it with its aliases and its memberships. A group must have no members left. */
RESULT principal_delete(View view, const Principal *principal);

/* NULL where there is none. */
Alias *alias_on_mount(const Principal *principal, Str mount_accessor);

/* On a copy. Both move its other aliases in memory. */
RESULT alias_add(Arena *arena, Principal *principal, Alias alias);
void alias_remove(Principal *principal, Str id);
