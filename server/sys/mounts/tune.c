/* `sys/mounts/:path/tune` and `sys/auth/:path/tune`: reading and changing the settings of a mount. */
#include "server/sys/mounts/mount_fields.h"
#include "server/sys/plugin_catalog.h"
#include "server/sys/routes.h"
#include "server/tenancy/mount_changes.h"

static RESULT read_tuning(Request *request, Response *response)
{
    const Str path = mount_path_in_request(request);
    const Mount *mount;
    GUARD(mount_at(request->txn, request->ns, path, &mount));
    ENSURE(mount != NULL, ERR_INVALID, "cannot fetch sysview for path \"%.*s\"", STR_ARG(path));

    Json *data = response->data = mount_describe_config(request->arena, mount);
    json_set_int(data, "default_lease_ttl", mount_default_ttl(txn_host(request->txn), mount) / SECOND);
    json_set_int(data, "max_lease_ttl", mount_max_ttl(txn_host(request->txn), mount) / SECOND);
    json_set_str(data, "description", json_get_str(mount->settings, "description"));
    if (json_count(mount->options) > 0)
        json_set(data, "options", mount->options);
    if (json_get_bool(mount->settings, "external_entropy_access"))
        json_set_bool(data, "external_entropy_access", true);
    json_remove(data, STR("user_lockout_config"));
    JSON_EACH_MEMBER (member, json_get(mount->config, "user_lockout_config"))
        json_set_key(data, member->key, member->value);
    return OK;
}

/* Of the mounts that are built in, only the token store has lifetimes or options to speak of. */
static RESULT check_tunable(const Request *request, const Mount *mount)
{
    static const char *const NAMES[] = {"default_lease_ttl", "max_lease_ttl"};
    for (size_t i = 0; i < COUNT_OF(NAMES) && mount_is_built_in(mount) && !mount_is_login(mount); i++)
        ENSURE(field_str(request, NAMES[i]).len == 0, ERR_INVALID, "cannot tune parameter %s of %.*s", NAMES[i],
               STR_ARG(mount->path));
    ENSURE(!mount_is_built_in(mount) || json_count(field_get(request, "options")) == 0, ERR_INVALID,
           "cannot tune parameter options of %.*s", STR_ARG(mount->path));
    ENSURE(mount_is_login(mount) || field_str(request, "token_type").len == 0, ERR_INVALID,
           "'token_type' can only be modified on auth mounts");
    return mount_check_plugin_version(mount->type, field_str(request, "plugin_version"));
}

static RESULT tune_config(const Request *request, const Mount *mount, Json *settings)
{
    Json *config = json_copy_object(request->arena, mount->config);
    GUARD(mount_config_apply(request, mount->path, mount->type, request->fields, config));
    const long long default_ttl = json_get_int(config, "default_lease_ttl");
    const long long max_ttl = json_get_int(config, "max_lease_ttl");
    ENSURE(max_ttl == 0 || default_ttl <= max_ttl, ERR_INVALID,
           "backend max lease TTL of %lld would be less than backend default lease TTL of %lld", max_ttl, default_ttl);
    json_set(settings, "config", config);
    return OK;
}

/* An empty value removes an option, but never the version. */
static RESULT tune_options(const Request *request, const Mount *mount, Json *settings)
{
    const Json *sent = field_get(request, "options");
    if (json_count(sent) == 0)
        return OK;
    Json *options = json_copy_object(request->arena, mount->options);
    JSON_EACH_MEMBER (option, sent) {
        if (json_as_str(option->value).len > 0)
            json_set_key(options, option->key, option->value);
        else if (!str_is(option->key, "version"))
            json_remove(options, option->key);
        ENSURE(json_count(options) <= MOUNT_MAX_OPTIONS, ERR_INVALID, "a mount cannot have more than %d options",
               MOUNT_MAX_OPTIONS);
    }
    json_set(settings, "options", options);

    const Str version = json_get_str(mount->options, "version");
    ENSURE(backend_type_find(mount->type, options) != NULL, ERR_INVALID, "invalid version provided");
    ENSURE(str_compare(json_get_str(options, "version"), version) >= 0, ERR_INVALID,
           "cannot downgrade mount from version %.*s", STR_ARG(version));
    return OK;
}

static RESULT write_tuning(Request *request, Response *response)
{
    const Str path = mount_path_in_request(request);
    const Mount *mount;
    GUARD(mount_at(request->txn, request->ns, path, &mount));
    ENSURE(mount != NULL, ERR_INVALID, "tune of path \"%.*s\" failed: no mount entry found", STR_ARG(path));
    GUARD(check_tunable(request, mount));

    Json *settings = json_copy_object(request->arena, mount->settings);
    if (field_has(request, "description"))
        json_set(settings, "description", field_get(request, "description"));
    GUARD(tune_config(request, mount, settings));
    GUARD(tune_options(request, mount, settings));

    const Json *lockout = json_get(json_get(settings, "config"), "user_lockout_config");
    if (!json_same(lockout, json_get(mount->config, "user_lockout_config")) &&
        !json_get_bool(lockout, "user_lockout_disable"))
        response_warn(request, response, "user_lockout_config is stored, but failed logins lock nobody out");
    return mount_update(request->txn, request->ns, mount, settings);
}

static const Field TUNE_FIELDS[] = {
    {"path", FIELD_STRING, "Where it is mounted.", FIELD_TRIM_SLASHES},
    {"description", FIELD_STRING, "What the mount is for."},
    {"options", FIELD_STRING_MAP, "Options to set or, with an empty value, remove. `version` 2 upgrades KV."},
    {"plugin_version", FIELD_STRING, "Empty, or the version that is built in."},
    {0},
};

const Route MOUNT_TUNING_ROUTES[] = {
    {"mounts/{path...}/tune", "The settings of a mount; those of a login method are under `auth/`.", ROUTE_DATA_AT_TOP,
     TUNE_FIELDS, MOUNT_TUNING_FIELDS, .read = read_tuning, .write = write_tuning},
    {"auth/{path...}/tune", "The settings of a login method.", ROUTE_DATA_AT_TOP | ROUTE_SUDO, TUNE_FIELDS,
     MOUNT_TUNING_FIELDS, .read = read_tuning, .write = write_tuning},
    {0},
};
