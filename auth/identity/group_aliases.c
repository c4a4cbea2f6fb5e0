/* `identity/group-alias`: the name by which a login method knows an external group. */
#include "auth/identity/membership.h"
#include "auth/identity/responses.h"
#include "auth/identity/routes.h"

static bool means_the_same(Arena *arena, const Alias *a, const Alias *b)
{
    return a->is_glob == b->is_glob && str_eq(a->mount_accessor, b->mount_accessor) &&
           str_eq(str_lower(arena, a->name), str_lower(arena, b->name));
}

/* Gives a stored group this alias, or with NULL none. Its members came by the old alias, so they go with it. */
static RESULT replace_alias(const Request *request, const Principal *group, const Alias *alias)
{
    if (group->alias_count > 0 && (alias == NULL || !means_the_same(request->arena, group->aliases, alias)))
        GUARD(group_set_members(request->storage, group->id, PRINCIPAL_ENTITY, (StrList){0}));
    Principal changed = principal_copy(request->arena, group);
    changed.alias_count = 0;
    if (alias != NULL)
        GUARD(alias_add(request->arena, &changed, *alias));
    return principal_save(request->storage, group, &changed);
}

static RESULT create_group_with_alias(const Request *request, Alias alias, Response *response)
{
    Principal group;
    GUARD(principal_new_random(request->storage, PRINCIPAL_GROUP, &group));
    group.external = true;
    GUARD(alias_add(request->arena, &group, alias));
    alias_answer_write(request, response, group.id, alias.id);
    return principal_save(request->storage, NULL, &group);
}

/* The alias as the request has it. `before` is NULL for a new one. */
static RESULT alias_from_request(const Request *request, const Alias *before, Alias *out)
{
    *out = before != NULL ? *before : (Alias){.created = request->now};
    out->name = field_str(request, "name");
    out->mount_accessor = field_str(request, "mount_accessor");
    out->is_glob = field_bool(request, "glob", out->is_glob);
    out->updated = request->now;
    ENSURE(out->name.len > 0, ERR_INVALID, "missing alias name");
    ENSURE(out->mount_accessor.len > 0, ERR_INVALID, "missing mount_accessor");
    GUARD(alias_check_mount(request, out->mount_accessor));

    const Principal *holder;
    const Alias *held;
    GUARD(alias_find_named(request->storage, PRINCIPAL_GROUP, out->mount_accessor, out->name, &holder, &held));
    ENSURE(held == NULL || str_eq(held->id, out->id), ERR_INVALID,
           "combination of mount and group alias name is already in use");
    return before == NULL ? alias_random_id(request->storage, &out->id) : OK;
}

static RESULT write_alias(Request *request, Response *response)
{
    const Principal *owner;
    const Alias *before;
    GUARD(alias_find(request->storage, PRINCIPAL_GROUP, field_str(request, "id"), &owner, &before));
    ENSURE(before != NULL || field_str(request, "id").len == 0, ERR_INVALID, "invalid group alias ID");
    Alias alias;
    GUARD(alias_from_request(request, before, &alias));

    const Principal *group = owner;
    if (field_str(request, "canonical_id").len > 0) {
        GUARD(principal_by_id(request->storage, PRINCIPAL_GROUP, field_str(request, "canonical_id"), &group));
        ENSURE(group != NULL, ERR_INVALID, "invalid group ID given in 'canonical_id'");
        ENSURE(group->external, ERR_INVALID, "alias can't be set on an internal group");
    }
    if (group == NULL)
        return create_group_with_alias(request, alias, response);

    if (before != NULL && !str_eq(owner->id, group->id))
        GUARD(replace_alias(request, owner, NULL));
    else if (before != NULL && str_eq(alias.name, before->name) && means_the_same(request->arena, &alias, before))
        return OK;
    alias_answer_write(request, response, group->id, alias.id);
    return replace_alias(request, group, &alias);
}

static RESULT read_alias(Request *request, Response *response)
{
    return describe_alias(request, PRINCIPAL_GROUP, response);
}

static RESULT delete_alias(Request *request, UNUSED Response *response)
{
    const Principal *owner;
    const Alias *alias;
    GUARD(alias_find(request->storage, PRINCIPAL_GROUP, field_str(request, "id"), &owner, &alias));
    return alias != NULL ? replace_alias(request, owner, NULL) : OK;
}

static RESULT list_aliases(Request *request, Response *response)
{
    return describe_alias_ids(request, PRINCIPAL_GROUP, response);
}

static const Field ALIAS_FIELDS[] = {
    {"id", FIELD_STRING, "The id of the alias to change."},
    {"name", FIELD_STRING, "What the login method calls the group.", FIELD_REQUIRED},
    {"mount_accessor", FIELD_STRING, "The accessor of the login method.", FIELD_REQUIRED},
    {"glob", FIELD_BOOL, "Lets `*` in the name stand for any text. Stays as it is if left out."},
    {"canonical_id", FIELD_STRING, "The external group that it stands for. Without it a new alias gets a new group."},
    {0},
};

const Route GROUP_ALIAS_ROUTES[] = {
    {"group-alias", "Creates the alias of an external group, or changes one.", .fields = ALIAS_FIELDS,
     .write = write_alias},
    {"group-alias/id", "Lists the aliases of groups.", .fields = PAGE_FIELDS, .list = list_aliases},
    {"group-alias/id/{id}", "The alias of an external group.", .fields = ALIAS_FIELDS, .read = read_alias,
     .write = write_alias, .remove = delete_alias},
    {0},
};
