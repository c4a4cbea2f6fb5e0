/* `sys/internal/specs/openapi`: the routes of the mounts that the caller can reach. */
#include "api/routes/openapi.h"

#include "policy/acl_index.h"
#include "server/sys/routes.h"
#include "server/tenancy/mount_changes.h"

/* Each mount adds tens of kilobytes. */
#define MAX_DESCRIBED_MOUNTS 200

static Str described_path(const Request *request, const Mount *mount)
{
    if (!field_bool(request, "generic_mount_paths", false) || mount_is_built_in(mount))
        return mount->path;
    const Str prefix = mount_is_login(mount) ? LOGIN_MOUNT_PREFIX : STR_EMPTY;
    const Str name = str_copy(request->arena, str_trim_byte(str_from(mount->path, prefix.len), '/'));
    for (size_t i = 0; i < name.len; i++) {
        if (str_has_byte(STR("-/{}.*"), name.ptr[i]))
            ((char *)name.ptr)[i] = '_';
    }
    return str_format(request->arena, "%.*s{%s_mount_path}/", STR_ARG(prefix), name.ptr);
}

static RESULT describe_mounts(const Request *request, Json *paths)
{
    StrList mount_paths;
    GUARD(mount_list(request->txn, request->ns, &mount_paths));
    AclIndex *index = NULL;
    GUARD(acl_index_build(request->arena, request->caller->acl, request->ns, STR_EMPTY, &index));
    size_t described = 0;
    STRLIST_EACH (path, mount_paths) {
        const Mount *mount = NULL;
        bool is_reached = false;
        GUARD(acl_index_reaches(index, *path, &is_reached));
        if (is_reached)
            GUARD(mount_at(request->txn, request->ns, *path, &mount));
        if (mount == NULL)
            continue;
        ENSURE(++described <= MAX_DESCRIBED_MOUNTS, ERR_INVALID,
               "more than %d mounts to describe: ask with a token that reaches fewer", MAX_DESCRIBED_MOUNTS);
        Json *own = json_new_object(request->arena);
        openapi_add_backend(own, described_path(request, mount), mount->backend, request->ns->parent == NULL);
        JSON_EACH_MEMBER (entry, own)
            json_append(paths, entry->key, entry->value);
    }
    return json_drop_repeated_keys(paths);
}

static RESULT describe_api(Request *request, Response *response)
{
    Json *paths = json_new_object(request->arena);
    if (request->caller != NULL)
        GUARD(describe_mounts(request, paths));
    response->data = openapi_document(request->arena, paths);
    return OK;
}

static const Field OPENAPI_FIELDS[] = {
    {"generic_mount_paths", FIELD_BOOL, "Whether each mount's path is written as a parameter."},
    {"context", FIELD_STRING, "Has no effect."},
    {0},
};

const Route OPENAPI_ROUTES[] = {
    {"internal/specs/openapi", "Describes the API in OpenAPI 3.0.", ROUTE_JUDGES_CALLER | ROUTE_BARE_REPLY,
     OPENAPI_FIELDS, .read = describe_api, .write = describe_api},
    {0},
};
