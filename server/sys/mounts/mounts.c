/* `sys/mounts` and `sys/auth`: enabling, reading, listing and disabling secrets engines and login methods. */
#include "api/tenancy/namespace_lookup.h"
#include "auth/token/backend.h"
#include "server/sys/mounts/mount_fields.h"
#include "server/sys/plugin_catalog.h"
#include "server/sys/routes.h"
#include "server/tenancy/mount_changes.h"
#include "server/tenancy/namespace_quotas.h"
#include "server/tenancy/rate_limit_quotas.h"

#define MAX_SHOWN_TYPE 64

static bool is_for_logins(const Request *request)
{
    return str_starts(request->path, STR("auth"));
}

static RESULT check_location(const Request *request, Str path)
{
    ENSURE(is_for_logins(request) || !mount_path_is_reserved(path), ERR_INVALID, "cannot mount \"%.*s\"",
           STR_ARG(path));
    GUARD(mount_check_path(path));
    const Namespace *owner;
    Str rest;
    GUARD(namespace_resolve(request->txn, request->ns, path, &owner, &rest));
    ENSURE(owner == request->ns, ERR_INVALID, "existing mount at %.*s", STR_ARG(owner->path));
    Str other;
    GUARD(mount_find_overlap(request->txn, request->ns, path, &other));
    ENSURE(other.len == 0, ERR_INVALID, "path is already in use at %.*s",
           STR_ARG(str_without_prefix(other, LOGIN_MOUNT_PREFIX)));
    return OK;
}

/* The type's name as it is stored. `kv-v1` and `kv-v2` set the version in `options`. */
static Str stored_type(const Request *request, Json *options)
{
    Str type = field_str(request, "type");
    if (str_is(type, "plugin")) {
        type = field_str(request, "plugin_name");
        type = type.len > 0 ? type : json_get_str(field_get(request, "config"), "plugin_name");
    }
    if (!str_is(type, "kv-v1") && !str_is(type, "kv-v2"))
        return type;
    json_set_str(options, "version", str_without_prefix(type, STR("kv-v")));
    return STR("kv");
}

/* A value that cannot be the name of a type is left out of the error: it may be a secret in the wrong field. */
static RESULT unknown_type(Arena *arena, Str name, BackendKind kind)
{
    const Str shown = name.len <= MAX_SHOWN_TYPE && route_is_name(name) ? name : STR("the type");
    return FAIL(ERR_INVALID, "plugin not found in the catalog: %.*s is not one of Coffer's %s, which are %.*s",
                STR_ARG(shown), kind == BACKEND_LOGIN ? "auth methods" : "secrets engines",
                STR_ARG(strlist_join(arena, backend_type_names(arena, kind), STR(", "))));
}

static RESULT check_type(const Request *request, Str name, const Json *options)
{
    const bool is_login = is_for_logins(request);
    const BackendType *type = backend_type_find(name, NULL);
    ENSURE(name.len > 0, ERR_INVALID, "backend type must be specified as a string");
    ENSURE(!is_login || !str_is(name, "token"), ERR_INVALID, "token credential backend cannot be instantiated");
    ENSURE(type == NULL || type->kind != BACKEND_BUILT_IN, ERR_INVALID, "mount type of \"%s\" is not mountable",
           type->name);
    const BackendKind kind = is_login ? BACKEND_LOGIN : BACKEND_SECRETS;
    if (type == NULL || type->kind != kind)
        return unknown_type(request->arena, name, kind);
    if (backend_type_find(name, options) != NULL)
        return mount_check_plugin_version(name, field_str(request, "plugin_version"));
    ENSURE(!str_is(name, "kv"), ERR_INVALID, "the version of a kv mount is 1 or 2");
    return FAIL(ERR_INVALID, "%s \"%s\" does not allow setting a version", is_login ? "auth method" : "secrets engine",
                type->name);
}

static RESULT read_config(const Request *request, Str path, Str type, Json *config)
{
    const Json *sent = field_get(request, "config");
    GUARD(mount_config_apply(request, path, type, sent, config));
    if (json_get_bool(sent, "force_no_cache"))
        json_set_bool(config, "force_no_cache", true);

    const int64_t default_ttl = json_get_int(config, "default_lease_ttl");
    const int64_t max_ttl = json_get_int(config, "max_lease_ttl");
    const int64_t server_max_ttl = txn_host(request->txn)->max_ttl / SECOND;
    ENSURE(max_ttl == 0 || default_ttl <= max_ttl, ERR_INVALID,
           "given default lease TTL greater than given max lease TTL");
    ENSURE(max_ttl != 0 || default_ttl <= server_max_ttl, ERR_INVALID,
           "given default lease TTL greater than system max lease TTL of %lld", (long long)server_max_ttl);
    return OK;
}

static const Field STORED_AS_SENT[] = {
    {"description", FIELD_STRING, "What the mount is for."},
    {"local", FIELD_BOOL, "Stored only."},
    {"seal_wrap", FIELD_BOOL, "Stored only."},
    {"external_entropy_access", FIELD_BOOL, "Stored only."},
    {0},
};

static RESULT enable_mount(Request *request, UNUSED Response *response)
{
    const Str path = mount_path_in_request(request);
    Json *options = json_copy_object(request->arena, field_get(request, "options"));
    ENSURE(json_count(options) <= MOUNT_MAX_OPTIONS, ERR_INVALID, "a mount cannot have more than %d options",
           MOUNT_MAX_OPTIONS);
    const Str type = stored_type(request, options);
    GUARD(check_type(request, type, options));

    Json *settings = json_new_object(request->arena);
    json_set_str(settings, "type", type);
    const bool was_null = !field_has(request, "options") && json_get(request->data, "options") != NULL;
    json_set(settings, "options", was_null && json_count(options) == 0 ? NULL : options);
    fields_store(request, STORED_AS_SENT, settings);
    GUARD(read_config(request, path, type, json_set_object(settings, "config")));
    GUARD(check_location(request, path));
    return mount_create(request->txn, request->ns, path, settings);
}

static RESULT read_mount(Request *request, Response *response)
{
    const Mount *mount;
    GUARD(mount_at(request->txn, request->ns, mount_path_in_request(request), &mount));
    ENSURE(mount != NULL, ERR_INVALID, "No %s at %.*s/", is_for_logins(request) ? "auth engine" : "secret engine mount",
           STR_ARG(field_str(request, "path")));
    response->data = mount_describe(request->arena, mount);
    return OK;
}

static RESULT disable_mount(Request *request, UNUSED Response *response)
{
    const Str path = mount_path_in_request(request);
    const Mount *mount;
    GUARD(mount_at(request->txn, request->ns, path, &mount));
    if (mount == NULL)
        return OK;
    ENSURE(is_for_logins(request) || !mount_path_is_reserved(path), ERR_INVALID, "cannot unmount \"%.*s\"",
           STR_ARG(path));
    ENSURE(!mount_is_built_in(mount), ERR_INVALID, "token credential backend cannot be disabled");
    GUARD(quotas_forget(request->txn, (QuotaTarget){request->ns, mount}));
    GUARD(namespace_quotas_move_mount(request->txn, request->ns, mount, NULL));
    if (mount_is_login(mount))
        GUARD(token_schedule_tidy(request->txn, request->ns));
    return mount_delete(request->txn, request->ns, mount);
}

static RESULT list_mounts(Request *request, Response *response)
{
    Mounts mounts;
    GUARD(mount_load_all(request->txn, request->ns, &mounts));
    for (size_t i = 0; i < mounts.count; i++) {
        const Mount *mount = mounts.items[i];
        if (mount_is_login(mount) == is_for_logins(request))
            json_append(response_data(request, response), str_without_prefix(mount->path, LOGIN_MOUNT_PREFIX),
                        mount_describe(request->arena, mount));
    }
    return OK;
}

static const Field MOUNT_FIELDS[] = {
    {"path", FIELD_STRING, "Where it is mounted.", FIELD_TRIM_SLASHES},
    {"type", FIELD_STRING, "The kind of secrets engine or login method.", FIELD_REQUIRED},
    {"config", FIELD_OBJECT, "The fields that tuning takes."},
    {"options", FIELD_STRING_MAP, "For the engine: `version` chooses between KV 1 and 2."},
    {"plugin_name", FIELD_STRING, "The kind, where `type` is `plugin`.", FIELD_DEPRECATED},
    {"plugin_version", FIELD_STRING, "Empty, or the version that is built in."},
    {0},
};

const Route MOUNT_ROUTES[] = {
    {"mounts", "Lists the secrets engines.", ROUTE_DATA_AT_TOP, .read = list_mounts},
    {"mounts/{path...}", "A secrets engine. Disabling it deletes its data.", ROUTE_DATA_AT_TOP, MOUNT_FIELDS,
     STORED_AS_SENT, .read = read_mount, .write = enable_mount, .remove = disable_mount},
    {"auth", "Lists the login methods.", ROUTE_DATA_AT_TOP, .read = list_mounts},
    {"auth/{path...}", "A login method. Disabling it ends its tokens.", ROUTE_DATA_AT_TOP | ROUTE_SUDO, MOUNT_FIELDS,
     STORED_AS_SENT, .read = read_mount, .write = enable_mount, .remove = disable_mount},
    {0},
};
