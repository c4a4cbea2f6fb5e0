/* `identity/group`: creating, reading, listing and deleting groups. */
#include "auth/identity/membership.h"
#include "auth/identity/responses.h"
#include "auth/identity/routes.h"

/* An external group reads as having null for its members, and may be written back so. Its members then stay. */
static bool gives_members(const Request *request, const Principal *group, const char *field)
{
    return field_has(request, field) && (!group->external || json_kind(json_get(request->data, field)) != JSON_NULL);
}

static RESULT set_type(const Request *request, const Principal *before, Principal *group)
{
    const Str type = field_str(request, "type");
    if (type.len > 0)
        group->external = str_is(type, "external");
    ENSURE(type.len == 0 || group->external || str_is(type, "internal"), ERR_INVALID, "invalid group type");
    ENSURE(before == NULL || before->external == group->external, ERR_INVALID, "group type cannot be changed");
    ENSURE(!group->external || !gives_members(request, group, "member_entity_ids"), ERR_INVALID,
           "member entities can't be set manually for external groups");
    ENSURE(!group->external || !gives_members(request, group, "member_group_ids"), ERR_INVALID,
           "member groups can't be set for external groups");
    return OK;
}

static RESULT set_members(const Request *request, const Principal *group, PrincipalKind kind, const char *field)
{
    if (!gives_members(request, group, field))
        return OK;
    StrList ids = strlist_copy(request->arena, field_strings(request, field));
    strlist_remove(&ids, STR_EMPTY);
    return group_set_members(request->storage, group->id, kind, ids);
}

static RESULT write_group(Request *request, Response *response)
{
    const Principal *before;
    Principal group;
    GUARD(principal_from_request(request, PRINCIPAL_GROUP, &before, &group));
    GUARD(set_type(request, before, &group));
    group.was_given_policies = field_has(request, "policies");
    group.was_given_entities = gives_members(request, &group, "member_entity_ids");
    GUARD(principal_save(request->storage, before, &group));
    GUARD(set_members(request, &group, PRINCIPAL_ENTITY, "member_entity_ids"));
    GUARD(set_members(request, &group, PRINCIPAL_GROUP, "member_group_ids"));
    if (before != NULL)
        return OK;

    principal_warn_of_name(request, response);
    json_set_str(response_data(request, response), "id", group.id);
    json_set_str(response_data(request, response), "name", group.name);
    return OK;
}

static RESULT read_group(Request *request, Response *response)
{
    const Principal *group;
    GUARD(principal_in_path(request, PRINCIPAL_GROUP, &group));
    return describe_principal(request, group, response);
}

static RESULT delete_group(Request *request, UNUSED Response *response)
{
    const Principal *group;
    GUARD(principal_in_path(request, PRINCIPAL_GROUP, &group));
    if (group == NULL)
        return OK;
    GUARD(group_set_members(request->storage, group->id, PRINCIPAL_ENTITY, (StrList){0}));
    GUARD(group_set_members(request->storage, group->id, PRINCIPAL_GROUP, (StrList){0}));
    return principal_delete(request->storage, group);
}

static RESULT list_group_ids(Request *request, Response *response)
{
    return describe_ids(request, PRINCIPAL_GROUP, response);
}

static RESULT list_group_names(Request *request, Response *response)
{
    return describe_names(request, PRINCIPAL_GROUP, response);
}

static const Field GROUP_FIELDS[] = {
    {"type", FIELD_STRING, "`internal`, the default, or `external` for a group whose members come from logins."},
    {"metadata", FIELD_STRING_MAP, "Strings by name, which policy templates can use."},
    {"policies", FIELD_STRINGS, "Policies that every member has."},
    {"member_entity_ids", FIELD_STRINGS, "All the entities of an internal group."},
    {"member_group_ids", FIELD_STRINGS, "All the groups inside an internal group."},
    {0},
};

const Route GROUP_ROUTES[] = {
    {"group", "Creates a group, or changes the one with this id or name.", .fields = ID_AND_NAME_FIELDS,
     .more_fields = GROUP_FIELDS, .write = write_group},
    {"group/id", "Lists groups by id.", .fields = PAGE_FIELDS, .list = list_group_ids},
    {"group/id/{id}", "A group, by its id.", .fields = ID_AND_NAME_FIELDS, .more_fields = GROUP_FIELDS,
     .read = read_group, .write = write_group, .remove = delete_group},
    {"group/name", "Lists groups by name.", .fields = PAGE_FIELDS, .list = list_group_names},
    {"group/name/{name...}", "A group, by its name.", .fields = NAME_IN_PATH_FIELDS, .more_fields = GROUP_FIELDS,
     .read = read_group, .write = write_group, .remove = delete_group},
    {0},
};
