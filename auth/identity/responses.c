#include "auth/identity/responses.h"

#include "api/routes/fields.h"
#include "api/tenancy/mount_lookup.h"
#include "auth/identity/membership.h"

static void set_strings_or_null(Arena *arena, Json *object, const char *key, StrList strings)
{
    json_set(object, key, strings.count > 0 ? json_new_strings(arena, strings) : NULL);
}

static void set_group_list(Arena *arena, Json *object, const char *key, StrList strings, bool was_given)
{
    json_set(object, key, strings.count > 0 || was_given ? json_new_strings(arena, strings) : NULL);
}

static void set_times(Arena *arena, Json *object, Time created, Time updated)
{
    json_set_str(object, "creation_time", time_format(arena, created));
    json_set_str(object, "last_update_time", time_format(arena, updated));
}

/* How much of an alias is shown depends on where. */
enum {
    SHOW_ID = 1 << 0,
    SHOW_OWNER = 1 << 1,
    SHOW_HISTORY = 1 << 2,
    SHOW_CUSTOM = 1 << 3,
    SHOW_ALL = SHOW_ID | SHOW_OWNER | SHOW_HISTORY | SHOW_CUSTOM,
};

static RESULT show_alias(const Request *request, const Principal *owner, const Alias *alias, unsigned parts, Json *out)
{
    json_set_str(out, "name", alias->name);
    json_set_str(out, "mount_accessor", alias->mount_accessor);
    if (alias->is_glob)
        json_set_bool(out, "glob", true);
    const Mount *mount;
    GUARD(mount_by_accessor(request->txn, request->ns, alias->mount_accessor, &mount));
    if (mount != NULL) {
        json_set_str(out, "mount_path", mount->path);
        json_set_str(out, "mount_type", mount->type);
    }
    if (parts & SHOW_ID)
        json_set_str(out, "id", alias->id);
    if (parts & SHOW_OWNER) {
        json_set_str(out, "canonical_id", owner->id);
        json_set(out, "metadata", alias->metadata);
    }
    if (parts & SHOW_HISTORY) {
        set_times(request->arena, out, alias->created, alias->updated);
        set_strings_or_null(request->arena, out, "merged_from_canonical_ids", alias->merged_from);
    }
    if (parts & SHOW_CUSTOM) {
        json_set(out, "custom_metadata", alias->custom_metadata);
        json_set_bool(out, "local", alias->is_local);
    }
    return OK;
}

static RESULT show_entity_aliases(const Request *request, const Principal *entity, unsigned parts, Json *out)
{
    Json *aliases = json_new_array(request->arena);
    for (size_t i = 0; i < entity->alias_count; i++) {
        Json *alias = json_new_object(request->arena);
        GUARD(show_alias(request, entity, &entity->aliases[i], parts, alias));
        json_push(aliases, alias);
    }
    json_set(out, "aliases", aliases);
    return OK;
}

static RESULT show_entity(const Request *request, const Principal *entity, Json *out)
{
    Groups groups;
    GUARD(groups_with_ancestors(request->storage, entity->group_ids, &groups));
    const StrList all_ids = groups_sorted_ids(request->arena, groups);
    json_set_strings(out, "group_ids", all_ids);
    json_set_strings(out, "direct_group_ids", entity->group_ids);
    json_set_strings(out, "inherited_group_ids", strlist_difference(request->arena, all_ids, entity->group_ids));
    json_set_strings(out, "policies", entity->policies);
    json_set_bool(out, "disabled", entity->disabled);
    set_strings_or_null(request->arena, out, "merged_entity_ids", entity->merged_ids);
    return show_entity_aliases(request, entity, SHOW_ALL, out);
}

static RESULT show_group(const Request *request, const Principal *group, Json *out)
{
    StrList members;
    GUARD(group_list_members(request->storage, group->id, PRINCIPAL_ENTITY, &members));
    set_group_list(request->arena, out, "member_entity_ids", members, group->was_given_entities);
    GUARD(group_list_members(request->storage, group->id, PRINCIPAL_GROUP, &members));
    set_strings_or_null(request->arena, out, "member_group_ids", members);
    set_strings_or_null(request->arena, out, "parent_group_ids", group->group_ids);
    set_group_list(request->arena, out, "policies", group->policies, group->was_given_policies);
    json_set_str(out, "type", str_of(group->external ? "external" : "internal"));
    json_set_int(out, "modify_index", group->revision);
    Json *alias = json_set_object(out, "alias");
    if (group->alias_count == 0)
        return OK;
    return show_alias(request, group, group->aliases, SHOW_ID | SHOW_OWNER | SHOW_HISTORY, alias);
}

Result describe_principal(const Request *request, const Principal *principal, Response *response)
{
    if (principal == NULL)
        return OK;
    Json *data = response_data(request, response);
    json_set_str(data, "id", principal->id);
    json_set_str(data, "name", principal->name);
    json_set(data, "metadata", principal->metadata);
    json_set_str(data, "namespace_id", namespace_id_format(request->arena, request->ns->id));
    set_times(request->arena, data, principal->created, principal->updated);
    if (principal->kind == PRINCIPAL_ENTITY)
        return show_entity(request, principal, data);
    return show_group(request, principal, data);
}

Result describe_alias(const Request *request, PrincipalKind kind, Response *response)
{
    const Principal *owner;
    const Alias *alias;
    GUARD(alias_find(request->storage, kind, field_str(request, "id"), &owner, &alias));
    if (alias == NULL)
        return OK;
    Json *data = response_data(request, response);
    json_set_str(data, "namespace_id", namespace_id_format(request->arena, request->ns->id));
    return show_alias(request, owner, alias, SHOW_ALL, data);
}

static RESULT summarise(const Request *request, const Principal *principal, Json *out)
{
    json_set_str(out, "name", principal->name);
    if (principal->kind == PRINCIPAL_ENTITY)
        return principal->alias_count > 0 ? show_entity_aliases(request, principal, SHOW_ID, out) : OK;

    StrList members;
    GUARD(group_list_members(request->storage, principal->id, PRINCIPAL_ENTITY, &members));
    json_set_int(out, "num_member_entities", (int64_t)members.count);
    json_set_int(out, "num_parent_groups", (int64_t)principal->group_ids.count);
    if (principal->alias_count == 0)
        return OK;
    return show_alias(request, principal, principal->aliases, SHOW_ID, json_set_object(out, "alias"));
}

static RESULT load_listed(const Request *request, PrincipalKind kind, Str id, const Principal **out)
{
    GUARD(principal_by_id(request->storage, kind, id, out));
    ENSURE(*out != NULL, ERR_INTERNAL, "a listed entity or group is missing");
    return OK;
}

Result describe_ids(const Request *request, PrincipalKind kind, Response *response)
{
    StrList ids;
    GUARD(principal_list(request->storage, kind, &ids));
    ids = request_page(request, ids);
    Json *key_info = json_new_object(request->arena);
    STRLIST_EACH (id, ids) {
        const Principal *principal;
        GUARD(load_listed(request, kind, *id, &principal));
        Json *summary = json_new_object(request->arena);
        GUARD(summarise(request, principal, summary));
        json_append(key_info, *id, summary);
    }
    response_list(request, response, ids, key_info);
    return OK;
}

Result describe_names(const Request *request, PrincipalKind kind, Response *response)
{
    StrList ids;
    GUARD(principal_list(request->storage, kind, &ids));
    StrList names = {0};
    STRLIST_EACH (id, ids) {
        const Principal *principal;
        GUARD(load_listed(request, kind, *id, &principal));
        strlist_add(request->arena, &names, principal->name);
    }
    strlist_sort(&names);
    response_list(request, response, request_page(request, names), NULL);
    return OK;
}

Result describe_alias_ids(const Request *request, PrincipalKind kind, Response *response)
{
    StrList ids;
    GUARD(alias_list(request->storage, kind, &ids));
    ids = request_page(request, ids);
    Json *key_info = json_new_object(request->arena);
    STRLIST_EACH (id, ids) {
        const Principal *owner;
        const Alias *alias;
        GUARD(alias_find(request->storage, kind, *id, &owner, &alias));
        ENSURE(alias != NULL, ERR_INTERNAL, "a listed alias is missing");
        Json *summary = json_new_object(request->arena);
        GUARD(show_alias(request, owner, alias, SHOW_OWNER | SHOW_CUSTOM, summary));
        json_append(key_info, *id, summary);
    }
    response_list(request, response, ids, key_info);
    return OK;
}
