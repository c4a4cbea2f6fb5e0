#include "auth/identity/resolve.h"

#include "auth/identity/glob_aliases.h"
#include "auth/identity/membership.h"

static RESULT describe_aliases(Arena *arena, const Principal *entity, Identity *out)
{
    IdentityAlias *aliases = ARENA_ARRAY(arena, IdentityAlias, entity->alias_count);
    ENSURE_ALLOCATED(aliases);
    for (size_t i = 0; i < entity->alias_count; i++) {
        const Alias *alias = &entity->aliases[i];
        aliases[i] = (IdentityAlias){.id = alias->id,
                                     .mount_accessor = alias->mount_accessor,
                                     .name = alias->name,
                                     .metadata = alias->metadata,
                                     .custom_metadata = alias->custom_metadata};
    }
    out->aliases = aliases;
    out->alias_count = entity->alias_count;
    return OK;
}

static RESULT describe_groups(Arena *arena, Groups groups, Identity *out)
{
    IdentityGroup *described = ARENA_ARRAY(arena, IdentityGroup, groups.count);
    ENSURE_ALLOCATED(described);
    for (size_t i = 0; i < groups.count; i++) {
        const Principal *group = groups.items[i];
        described[i] = (IdentityGroup){.id = group->id, .name = group->name, .metadata = group->metadata};
    }
    out->groups = described;
    out->group_count = groups.count;
    return OK;
}

static RESULT describe_policies(View view, const Principal *entity, Groups groups, Identity *out)
{
    Arena *arena = txn_arena(view.txn);
    StrList names = strlist_copy(arena, entity->policies);
    for (size_t i = 0; i < groups.count; i++)
        strlist_add_all(arena, &names, groups.items[i]->policies);
    strlist_sort_unique(&names);

    PolicyRef *policies = ARENA_ARRAY(arena, PolicyRef, names.count);
    ENSURE_ALLOCATED(policies);
    for (size_t i = 0; i < names.count; i++)
        policies[i] = (PolicyRef){.ns = view.ns, .name = names.items[i]};
    out->policies = policies;
    out->policy_count = names.count;
    return OK;
}

static RESULT describe(View view, const Principal *entity, Identity *out)
{
    Arena *arena = txn_arena(view.txn);
    Groups groups;
    GUARD(groups_with_ancestors(view, entity->group_ids, &groups));
    *out = (Identity){.entity_id = entity->id,
                      .entity_name = entity->name,
                      .metadata = entity->metadata,
                      .disabled = entity->disabled};
    GUARD(describe_aliases(arena, entity, out));
    GUARD(describe_groups(arena, groups, out));
    GUARD(describe_policies(view, entity, groups, out));
    /* A list cut short could have lost a policy that denies. */
    return arena_check(arena);
}

Result identity_of_entity(Txn *txn, const Namespace *ns, Str entity_id, Identity *out)
{
    *out = (Identity){0};
    const View view = identity_view(txn, ns);
    const Principal *entity;
    GUARD(principal_by_id(view, PRINCIPAL_ENTITY, entity_id, &entity));
    if (entity == NULL)
        GUARD(entity_by_merged_id(view, entity_id, &entity));
    return entity != NULL ? describe(view, entity, out) : OK;
}

/* An entity as it is stored, and as a login leaves it. */
typedef struct {
    const Principal *stored; /* NULL if the alias is new */
    Principal current;
    bool changed;
} LoginEntity;

static RESULT new_login_entity(View view, Str mount_accessor, const Login *login, Principal *out)
{
    Alias alias = {
        .name = login->alias_name,
        .mount_accessor = mount_accessor,
        .created = txn_now(view.txn),
        .updated = txn_now(view.txn),
    };
    Str uuid;
    GUARD(entity_derive_ids(view, mount_accessor, login->alias_name, &uuid, &alias.id));
    *out = principal_new(view, PRINCIPAL_ENTITY, uuid);
    return alias_add(txn_arena(view.txn), out, alias);
}

static RESULT refresh_alias(View view, Str mount_accessor, const Login *login, LoginEntity *entity)
{
    Alias *alias = alias_on_mount(&entity->current, mount_accessor);
    ENSURE_ALLOCATED(alias);
    const Json *metadata = json_count(login->alias_metadata) > 0 ? login->alias_metadata : NULL;
    if (!json_same(alias->metadata, metadata)) {
        alias->metadata = metadata;
        alias->updated = txn_now(view.txn);
        entity->changed = true;
    }
    return OK;
}

/* The external groups of this mount become those that the login names. All other memberships stay. */
static RESULT refresh_groups(View view, const Mount *mount, const Login *login, LoginEntity *entity)
{
    Arena *arena = txn_arena(view.txn);
    const StrList before = entity->current.group_ids;
    StrList after = {0};
    const Principal *group;
    STRLIST_EACH (id, before) {
        GUARD(principal_by_id(view, PRINCIPAL_GROUP, *id, &group));
        if (group != NULL && alias_on_mount(group, mount->accessor) == NULL)
            strlist_add(arena, &after, *id);
    }
    STRLIST_EACH (name, login->group_aliases) {
        const Alias *alias;
        GUARD(alias_find_named(view, PRINCIPAL_GROUP, mount->accessor, *name, &group, &alias));
        if (group != NULL)
            strlist_add(arena, &after, group->id);
    }
    GUARD(globs_find_groups(view, mount, login->group_aliases, &after));
    strlist_sort_unique(&after);
    if (after.count != before.count || strlist_difference(arena, after, before).count > 0)
        entity->changed = true;
    entity->current.group_ids = after;
    return OK;
}

static RESULT apply_login(View view, const Mount *mount, const Login *login, LoginEntity *out)
{
    const Str mount_accessor = mount->accessor;
    *out = (LoginEntity){0};
    const Alias *alias;
    GUARD(alias_find_named(view, PRINCIPAL_ENTITY, mount_accessor, login->alias_name, &out->stored, &alias));
    if (out->stored != NULL)
        out->current = principal_copy(txn_arena(view.txn), out->stored);
    else
        GUARD(new_login_entity(view, mount_accessor, login, &out->current));
    GUARD(refresh_alias(view, mount_accessor, login, out));
    return refresh_groups(view, mount, login, out);
}

/* An operator may have given another entity the name that this one derives. */
static RESULT free_derived_name(View view, Principal *entity)
{
    const Principal *holder;
    GUARD(principal_by_name(view, PRINCIPAL_ENTITY, entity->name, &holder));
    if (holder == NULL)
        return OK;
    Principal other;
    GUARD(principal_new_random(view, PRINCIPAL_ENTITY, &other));
    entity->name = other.name;
    return OK;
}

Result identity_record_login(const Request *request, const Login *login, Identity *out)
{
    const View view = identity_view(request->txn, request->ns);
    LoginEntity entity;
    GUARD(apply_login(view, request->mount, login, &entity));
    if (entity.stored == NULL)
        GUARD(free_derived_name(view, &entity.current));
    if (entity.stored == NULL || entity.changed)
        GUARD(principal_save(view, entity.stored, &entity.current));
    return describe(view, &entity.current, out);
}

Result identity_of_inline_login(const Request *request, const Login *login, Identity *out)
{
    const View view = identity_view(request->txn, request->ns);
    LoginEntity entity;
    GUARD(apply_login(view, request->mount, login, &entity));
    return describe(view, &entity.current, out);
}
