#include "takeover/kinds/mounts.h"

#include "server/sys/mounts/mount_fields.h"
#include "server/sys/plugin_catalog.h"
#include "server/tenancy/mount_changes.h"

#define UUID_LENGTH 36

/* Members that have the same name and form in both. */
static const char *const TEXTS[] = {"uuid", "accessor", "description", "plugin_version"};
static const char *const FLAGS[] = {"local", "seal_wrap", "external_entropy_access"};
static const char *const SAME_IN_CONFIG[] = {
    "force_no_cache",     "audit_non_hmac_request_keys", "audit_non_hmac_response_keys",
    "listing_visibility", "passthrough_request_headers", "allowed_response_headers",
};
/* In nanoseconds there, and in seconds here. */
static const char *const TTLS[] = {"default_lease_ttl", "max_lease_ttl"};

/* By OpenBao's number. */
static const char *const TOKEN_TYPES[] = {"default", "service", "batch", "default-service", "default-batch"};

static const struct {
    const char *openbao;
    const char *coffer;
    Duration unit;
} LOCKOUT[] = {
    {"lockout_threshold", "user_lockout_threshold", 1},
    {"lockout_duration", "user_lockout_duration", SECOND},
    {"lockout_counter_reset", "user_lockout_counter_reset_duration", SECOND},
};

bool mount_entry_is_login(const Json *entry)
{
    return str_is(json_get_str(entry, "table"), "auth");
}

Str mount_entry_path(Arena *arena, const Json *entry)
{
    return str_concat(arena, mount_entry_is_login(entry) ? LOGIN_MOUNT_PREFIX : STR_EMPTY, json_get_str(entry, "path"));
}

static Str folder_of(Arena *arena, bool is_login, const Json *record)
{
    return str_format(arena, "%s/%.*s/", is_login ? "auth" : "logical", STR_ARG(json_get_str(record, "uuid")));
}

Str mount_entry_folder(Arena *arena, const Json *entry)
{
    return folder_of(arena, mount_entry_is_login(entry), entry);
}

Str mount_folder(Arena *arena, const Mount *mount)
{
    return folder_of(arena, mount_is_login(mount), mount->settings);
}

static Str type_of(const Json *entry)
{
    const Str type = json_get_str(entry, "type");
    return str_is(type, "plugin") ? json_get_str(json_get(entry, "config"), "plugin_name") : type;
}

static const BackendType *backend_of(const Json *entry)
{
    return backend_type_find(str_without_prefix(type_of(entry), STR("ns_")), json_get(entry, "options"));
}

Result mount_entry_check(Arena *arena, const Json *entry, const char **type)
{
    const Str path = mount_entry_path(arena, entry);
    ENSURE(json_get_str(entry, "uuid").len == UUID_LENGTH && json_get_str(entry, "accessor").len > 0 &&
               str_ends(json_get_str(entry, "path"), STR("/")),
           ERR_INVALID, "its entry is malformed");
    const bool is_login = mount_entry_is_login(entry);
    const BackendType *backend = backend_of(entry);
    ENSURE(backend != NULL && backend->kind != (is_login ? BACKEND_SECRETS : BACKEND_LOGIN), ERR_INVALID,
           "Coffer has no %s of the type \"%.*s\"", is_login ? "auth method" : "secrets engine",
           STR_ARG(type_of(entry)));
    ENSURE(json_get_str(entry, "running_sha256").len == 0, ERR_INVALID, "it runs an external plugin");
    GUARD(mount_check_path(path));

    *type = backend->name;
    if (str_is(STR("2"), backend->version))
        *type = "kv-v2";
    else if (str_is(STR("generic"), backend->name))
        *type = "kv";
    else if (str_is(STR("oidc"), backend->name))
        *type = "jwt";
    return OK;
}

static void copy_members(Json *to, const Json *from, const char *const *names, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const Json *value = json_get(from, names[i]);
        if (json_as_bool(value) || json_as_str(value).len > 0 || json_count(value) > 0)
            json_set(to, names[i], value);
        else
            json_remove(to, str_of(names[i]));
    }
}

static Json *convert_config(Arena *arena, const Json *entry)
{
    const Json *stored = json_get(entry, "config");
    Json *config = json_new_object(arena);
    copy_members(config, stored, SAME_IN_CONFIG, COUNT_OF(SAME_IN_CONFIG));
    for (size_t i = 0; i < COUNT_OF(TTLS); i++) {
        if (json_get_int(stored, TTLS[i]) >= SECOND)
            json_set_int(config, TTLS[i], json_get_int(stored, TTLS[i]) / SECOND);
    }
    const int64_t token_type = json_get_int(stored, "token_type");
    if (mount_entry_is_login(entry) && token_type > 0 && token_type < (int64_t)COUNT_OF(TOKEN_TYPES))
        json_set_str(config, "token_type", str_of(TOKEN_TYPES[token_type]));

    const Json *stored_lockout = json_get(stored, "user_lockout_config");
    if (json_kind(stored_lockout) != JSON_OBJECT)
        return config;
    Json *lockout = json_set_object(config, "user_lockout_config");
    for (size_t i = 0; i < COUNT_OF(LOCKOUT); i++) {
        if (json_get_int(stored_lockout, LOCKOUT[i].openbao) != 0)
            json_set_int(lockout, LOCKOUT[i].coffer,
                         json_get_int(stored_lockout, LOCKOUT[i].openbao) / LOCKOUT[i].unit);
    }
    json_set_bool(lockout, "user_lockout_disable", json_get_bool(stored_lockout, "disable_lockout"));
    return config;
}

/* The settings of Coffer's mount, which may be NULL, as the entry has them. */
static Json *convert_settings(Arena *arena, const Mount *mount, const Json *entry)
{
    Json *settings = json_copy_object(arena, mount != NULL ? mount->settings : NULL);
    json_set_str(settings, "type", type_of(entry));
    copy_members(settings, entry, TEXTS, COUNT_OF(TEXTS));
    copy_members(settings, entry, FLAGS, COUNT_OF(FLAGS));
    json_set(settings, "options", json_get(entry, "options"));
    json_set(settings, "config", convert_config(arena, entry));
    return settings;
}

bool mount_is_of_entry(Arena *arena, const Mount *mount, const Json *entry)
{
    const BackendType *backend = backend_of(entry);
    return str_eq(json_get_str(mount->settings, "uuid"), json_get_str(entry, "uuid")) &&
           str_eq(mount->path, mount_entry_path(arena, entry)) && backend != NULL && backend->backend == mount->backend;
}

Result mount_convert(const Item *item, const Json *entry, bool *is_new)
{
    const Str path = mount_entry_path(item->arena, entry);
    const Mount *mount = NULL;
    GUARD(mount_at(item->txn, item->ns, path, &mount));
    *is_new = mount == NULL;
    if (*is_new) {
        ENSURE(backend_of(entry)->kind != BACKEND_BUILT_IN, ERR_INVALID, "a built-in mount is at another path");
        GUARD(mount_create(item->txn, item->ns, path, convert_settings(item->arena, NULL, entry)));
        GUARD(mount_at(item->txn, item->ns, path, &mount));
    }
    ENSURE(mount != NULL && mount->backend == backend_of(entry)->backend, ERR_INVALID, "another mount has its path");
    if (json_get_bool(entry, "tainted"))
        item_note(item, "Mounts that OpenBao was disabling or moving are carried as they are");
    for (size_t i = 0; i < COUNT_OF(TTLS); i++) {
        if (json_get_int(json_get(entry, "config"), TTLS[i]) < 0)
            item_note(item, "Negative lifetimes of mounts are left behind, and the server's own apply");
    }
    return mount_update(item->txn, item->ns, mount, convert_settings(item->arena, mount, entry));
}

Result mount_verify(const Item *item, const Json *entry)
{
    const Mount *mount = NULL;
    GUARD(mount_by_accessor(item->txn, item->ns, json_get_str(entry, "accessor"), &mount));
    ENSURE(mount != NULL && mount_is_of_entry(item->arena, mount, entry), ERR_INVALID,
           "Coffer has no such mount under its accessor");
    return item_expect("the mount", convert_settings(item->arena, mount, entry), mount->settings);
}

static Json *config_to_entry(Arena *arena, const Mount *mount)
{
    Json *config = json_new_object(arena);
    copy_members(config, mount->config, SAME_IN_CONFIG, COUNT_OF(SAME_IN_CONFIG));
    json_set_int(config, "default_lease_ttl", mount->default_ttl);
    json_set_int(config, "max_lease_ttl", mount->max_ttl);
    Str token_type = json_get_str(mount->config, "token_type");
    if (token_type.len == 0 && mount_is_login(mount) && !mount_is_built_in(mount))
        token_type = STR("default-service");
    for (size_t i = 1; i < COUNT_OF(TOKEN_TYPES); i++) {
        if (str_is(token_type, TOKEN_TYPES[i]))
            json_set_int(config, "token_type", (int64_t)i);
    }

    const Json *lockout = json_get(mount->config, "user_lockout_config");
    if (lockout == NULL)
        return config;
    Json *stored_lockout = json_set_object(config, "user_lockout_config");
    for (size_t i = 0; i < COUNT_OF(LOCKOUT); i++) {
        int64_t value = 0;
        if (!__builtin_mul_overflow(json_get_int(lockout, LOCKOUT[i].coffer), LOCKOUT[i].unit, &value))
            json_set_int(stored_lockout, LOCKOUT[i].openbao, value);
    }
    json_set_bool(stored_lockout, "disable_lockout", json_get_bool(lockout, "user_lockout_disable"));
    return config;
}

Result mount_to_entry(const Item *item, const Mount *mount, const Json *before, const Json **out)
{
    Arena *arena = item->arena;
    Json *entry = json_copy_object(arena, before);
    json_set_str(entry, "table", mount_is_login(mount) ? STR("auth") : STR("mounts"));
    json_set_str(entry, "path", str_without_prefix(mount->path, LOGIN_MOUNT_PREFIX));
    json_set_str(entry, "type", mount->type);
    json_set_str(entry, "namespace_id", item->namespace_id);
    copy_members(entry, mount->settings, TEXTS, COUNT_OF(TEXTS));
    copy_members(entry, mount->settings, FLAGS, COUNT_OF(FLAGS));
    json_set(entry, "options", mount->options);
    json_set(entry, "config", config_to_entry(arena, mount));
    if (json_get_str(entry, "backend_aware_uuid").len == 0) {
        Str uuid;
        GUARD(random_uuid(arena, &uuid));
        json_set_str(entry, "backend_aware_uuid", uuid);
    }
    *out = entry;
    return arena_check(arena);
}
