/* `sys/internal/ui/`: the mounts and namespaces that a caller can reach. No policy has to grant these routes. */
#include "api/tenancy/namespace_lookup.h"
#include "policy/acl_index.h"
#include "server/sys/mounts/mount_fields.h"
#include "server/sys/routes.h"
#include "server/tenancy/mount_changes.h"

static RESULT index_caller(const Request *request, const Namespace *ns, Str prefix, AclIndex **out)
{
    return acl_index_build(request->arena, request->caller->acl, ns, prefix, out);
}

static const Json *describe_for_anyone(Arena *arena, const Mount *mount)
{
    Json *data = json_new_object(arena);
    json_set_str(data, "type", mount->type);
    json_set_str(data, "description", json_get_str(mount->settings, "description"));
    json_set(data, "options", mount->options);
    return data;
}

/* `index` is NULL if there is no caller. */
static RESULT add_if_visible(const Request *request, AclIndex *index, const Mount *mount, Json *section)
{
    bool is_visible = str_is(json_get_str(mount->config, "listing_visibility"), "unauth");
    if (!is_visible && index != NULL)
        GUARD(acl_index_reaches(index, mount->path, &is_visible));
    const bool is_within_callers_namespace =
        request->caller != NULL && namespace_contains(request->caller->ns, request->ns);
    if (is_visible)
        json_append(section, str_without_prefix(mount->path, LOGIN_MOUNT_PREFIX),
                    is_within_callers_namespace ? mount_describe(request->arena, mount)
                                                : describe_for_anyone(request->arena, mount));
    return OK;
}

static RESULT read_mounts(Request *request, Response *response)
{
    Json *logins = json_set_object(response_data(request, response), "auth");
    Json *engines = json_set_object(response->data, "secret");
    AclIndex *index = NULL;
    if (request->caller != NULL)
        GUARD(index_caller(request, request->ns, STR_EMPTY, &index));
    Mounts mounts;
    GUARD(mount_load_all(request->txn, request->ns, &mounts));
    for (size_t i = 0; i < mounts.count; i++)
        GUARD(add_if_visible(request, index, mounts.items[i], mount_is_login(mounts.items[i]) ? logins : engines));
    return OK;
}

/* The refusal is the same whether or not there is a mount. */
static RESULT read_mount_of_path(Request *request, Response *response)
{
    ENSURE(request->caller != NULL, ERR_DENIED, "permission denied");
    const Str path = field_str(request, "path");
    const Namespace *ns;
    const Mount *mount;
    Str rest;
    GUARD(namespace_resolve(request->txn, request->ns, path, &ns, &rest));
    GUARD(mount_resolve(request->txn, ns, rest, &mount, &rest));
    bool is_reached = false;
    if (mount != NULL) {
        AclIndex *index = NULL;
        GUARD(index_caller(request, ns, mount->path, &index));
        GUARD(acl_index_reaches(index, mount->path, &is_reached));
    }
    ENSURE(is_reached, ERR_DENIED,
           "preflight capability check returned 403, please ensure client's policies grant access to path \"%.*s/\"",
           STR_ARG(path));

    response->data = mount_describe(request->arena, mount);
    json_set_str(response->data, "path",
                 str_concat(request->arena, str_from(ns->path, request->ns->path.len),
                            str_without_prefix(mount->path, LOGIN_MOUNT_PREFIX)));
    return OK;
}

static RESULT read_namespaces(Request *request, Response *response)
{
    ENSURE(request->caller != NULL, ERR_DENIED, "permission denied");
    StrList names;
    GUARD(namespace_list(request->txn, request->ns, &names));
    AclIndex *index = NULL;
    GUARD(index_caller(request, request->ns, STR_EMPTY, &index));
    StrList visible = {0};
    STRLIST_EACH (name, names) {
        const Str path = str_concat(request->arena, *name, STR("/"));
        bool is_visible = false;
        GUARD(acl_index_reaches(index, path, &is_visible));
        if (is_visible)
            strlist_add(request->arena, &visible, path);
    }
    response->data = json_new_object(request->arena);
    response_list(request, response, visible, NULL);
    return OK;
}

static const Field PATH_FIELDS[] = {
    {"path", FIELD_STRING, "Any path within the mount.", FIELD_TRIM_SLASHES},
    {0},
};

const Route INTERNAL_UI_ROUTES[] = {
    {"internal/ui/mounts", "The mounts that the caller can reach, and those shown to anyone.", ROUTE_JUDGES_CALLER,
     .read = read_mounts},
    {"internal/ui/mounts/{path...}", "The mount that serves a path, if the caller can reach it.", ROUTE_JUDGES_CALLER,
     PATH_FIELDS, .read = read_mount_of_path},
    {"internal/ui/namespaces", "The child namespaces that the caller can reach.", ROUTE_JUDGES_CALLER,
     .read = read_namespaces},
    {0},
};
