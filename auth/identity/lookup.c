/* `identity/lookup`: finding an entity or a group by its id, its name or an alias. */
#include "auth/identity/responses.h"
#include "auth/identity/routes.h"

static RESULT check_one_criterion(const Request *request)
{
    const bool has_alias_name = field_has(request, "alias_name");
    const bool has_accessor = field_has(request, "alias_mount_accessor");
    const int criteria = field_has(request, "id") + field_has(request, "name") + field_has(request, "alias_id") +
                         (has_alias_name || has_accessor);
    ENSURE(criteria > 0, ERR_INVALID, "query parameter not supplied");
    ENSURE(criteria == 1, ERR_INVALID, "query parameter conflict; please supply distinct set of query parameters");
    ENSURE(has_alias_name == has_accessor, ERR_INVALID, "both 'alias_name' and 'alias_mount_accessor' needs to be set");
    return OK;
}

static RESULT find(const Request *request, PrincipalKind kind, const Principal **out)
{
    const View view = request->storage;
    const Alias *alias;
    if (field_has(request, "id"))
        return principal_by_id(view, kind, field_str(request, "id"), out);
    if (field_has(request, "name"))
        return principal_by_name(view, kind, field_str(request, "name"), out);
    if (field_has(request, "alias_id"))
        return alias_find(view, kind, field_str(request, "alias_id"), out, &alias);
    return alias_find_named(view, kind, field_str(request, "alias_mount_accessor"), field_str(request, "alias_name"),
                            out, &alias);
}

static RESULT look_up(const Request *request, PrincipalKind kind, Response *response)
{
    GUARD(check_one_criterion(request));
    const Principal *found;
    GUARD(find(request, kind, &found));
    return describe_principal(request, found, response);
}

static RESULT look_up_entity(Request *request, Response *response)
{
    return look_up(request, PRINCIPAL_ENTITY, response);
}

static RESULT look_up_group(Request *request, Response *response)
{
    return look_up(request, PRINCIPAL_GROUP, response);
}

static const Field LOOKUP_FIELDS[] = {
    {"id", FIELD_STRING, "Its id."},
    {"name", FIELD_STRING, "Its name."},
    {"alias_id", FIELD_STRING, "The id of one of its aliases."},
    {"alias_name", FIELD_STRING, "The name of one of its aliases, with `alias_mount_accessor`."},
    {"alias_mount_accessor", FIELD_STRING, "The mount of the alias that `alias_name` means."},
    {0},
};

const Route IDENTITY_LOOKUP_ROUTES[] = {
    {"lookup/entity", "Finds an entity by one criterion.", ROUTE_WRITES_NOTHING, LOOKUP_FIELDS,
     .write = look_up_entity},
    {"lookup/group", "Finds a group by one criterion.", .fields = LOOKUP_FIELDS, .write = look_up_group},
    {0},
};
