#include "server/sys/mounts/mount_fields.h"

#include "api/version.h"
#include "server/tenancy/mount_changes.h"

#define BUILT_IN_VERSION "v" OPENBAO_VERSION "+builtin.bao"

const Field MOUNT_TUNING_FIELDS[] = {
    {"default_lease_ttl", FIELD_STRING, "The lifetime of what the mount issues, or `system` for the server's."},
    {"max_lease_ttl", FIELD_STRING, "The longest lifetime of what the mount issues, or `system` for the server's."},
    {"token_type", FIELD_STRING, "For logins: `default-service` or `default-batch`; `service` or `batch` bind roles."},
    {"listing_visibility", FIELD_STRING, "`unauth` shows the mount to callers without a token; `hidden` does not."},
    {"audit_non_hmac_request_keys", FIELD_STRINGS, "Request fields that audit devices record in the clear."},
    {"audit_non_hmac_response_keys", FIELD_STRINGS, "Response fields that audit devices record in the clear."},
    {"passthrough_request_headers", FIELD_STRINGS, "Stored only: no engine here reads headers."},
    {"allowed_response_headers", FIELD_STRINGS, "Stored only: no engine here sets headers."},
    {"user_lockout_config", FIELD_OBJECT, "Stored only: failed logins lock nobody out."},
    {0},
};

Str mount_path_in_request(const Request *request)
{
    const char *prefix = str_starts(request->path, LOGIN_MOUNT_PREFIX) ? "auth/" : "";
    return str_format(request->arena, "%s%.*s/", prefix, STR_ARG(field_str(request, "path")));
}

bool mount_path_is_reserved(Str path)
{
    return str_starts(path, STR("sys/")) || str_starts(path, LOGIN_MOUNT_PREFIX) || str_starts(path, STR("audit/")) ||
           str_starts(path, STR("cubbyhole/")) || str_starts(path, STR("identity/"));
}

Result mount_check_path(Str path)
{
    ENSURE(path.len <= MOUNT_MAX_PATH, ERR_INVALID, "a mount's path cannot be longer than %d bytes", MOUNT_MAX_PATH);
    ENSURE(str_is_utf8(path), ERR_INVALID, "a mount's path must be valid UTF-8");
    for (size_t i = 0; i < path.len; i++)
        ENSURE((unsigned char)path.ptr[i] >= ' ' && path.ptr[i] != '\x7f', ERR_INVALID,
               "a mount's path cannot hold control characters");
    for (Str segment; str_next(&path, '/', &segment);)
        ENSURE(segment.len > 0 && !str_is(segment, ".") && !str_is(segment, ".."), ERR_INVALID,
               "a mount's path cannot have an empty, `.` or `..` segment");
    return OK;
}

Result mount_check_plugin_version(Str type, Str version)
{
    ENSURE(version.len == 0 || str_is(version, BUILT_IN_VERSION), ERR_INVALID,
           "plugin not found in the catalog: %.*s has only the version " BUILT_IN_VERSION, STR_ARG(type));
    return OK;
}

static RESULT apply_ttl(const char *name, Str text, Json *config)
{
    Duration ttl = 0;
    ENSURE(str_is(text, "system") || (duration_parse(text, &ttl) && ttl >= 0), ERR_INVALID,
           "%s must be a duration that is not negative, or \"system\"", name);
    if (text.len > 0)
        json_set_int(config, name, ttl / SECOND);
    return OK;
}

static RESULT apply_token_type(Str type, Str token_type, Json *config)
{
    if (token_type.len == 0)
        return OK;
    ENSURE(!str_is(type, "token") && !str_is(type, "ns_token"), ERR_INVALID,
           "'token_type' cannot be set for 'token' or 'ns_token' auth mounts");
    const Str plain = str_without_prefix(token_type, STR("default-"));
    ENSURE(str_is(plain, "service") || str_is(plain, "batch"), ERR_INVALID, "invalid value for 'token_type'");
    json_set_str(config, "token_type", token_type);
    return OK;
}

static RESULT apply_lockout(Arena *arena, Str type, const Json *sent, Json *config)
{
    static const struct {
        Field sent;
        const char *stored;
    } MEMBERS[] = {
        {{"lockout_threshold", FIELD_INT}, "user_lockout_threshold"},
        {{"lockout_duration", FIELD_DURATION}, "user_lockout_duration"},
        {{"lockout_counter_reset_duration", FIELD_DURATION}, "user_lockout_counter_reset_duration"},
        {{"lockout_disable", FIELD_BOOL}, "user_lockout_disable"},
    };
    Json *lockout = json_copy_object(arena, json_get(config, "user_lockout_config"));
    for (size_t i = 0; i < COUNT_OF(MEMBERS); i++) {
        const Json *value = json_get(sent, MEMBERS[i].sent.name);
        if (json_kind(value) == JSON_NULL || (value->kind == JSON_STRING && value->text.len == 0))
            continue;
        ENSURE(str_is(type, "approle"), ERR_INVALID,
               "tuning of user lockout configuration for auth type \"%.*s\" not allowed", STR_ARG(type));
        GUARD(field_convert(arena, &MEMBERS[i].sent, value, &value));
        json_set(lockout, MEMBERS[i].stored, value);
    }
    if (json_count(lockout) > 0)
        json_set(config, "user_lockout_config", lockout);
    return OK;
}

static RESULT apply_field(Arena *arena, Str path, Str type, const Field *field, const Json *value, Json *config)
{
    const Str name = str_of(field->name);
    const Str text = json_as_str(value);
    if (str_ends(name, STR("_ttl")))
        return apply_ttl(field->name, text, config);
    if (str_is(name, "token_type"))
        return str_starts(path, LOGIN_MOUNT_PREFIX) ? apply_token_type(type, text, config) : OK;
    if (str_is(name, "user_lockout_config"))
        return apply_lockout(arena, type, value, config);

    ENSURE(text.len == 0 || str_is(text, "hidden") || str_is(text, "unauth"), ERR_INVALID, "invalid %s", field->name);
    StrList items = json_as_strings(arena, value);
    strlist_remove(&items, STR_EMPTY);
    if (text.len == 0 && items.count == 0)
        json_remove(config, name);
    else
        json_set(config, field->name, text.len > 0 ? value : json_new_strings(arena, items));
    return OK;
}

Result mount_config_apply(const Request *request, Str path, Str type, const Json *sent, Json *config)
{
    for (const Field *field = MOUNT_TUNING_FIELDS; field->name != NULL; field++) {
        const Json *value = json_get(sent, field->name);
        if (json_kind(value) == JSON_NULL)
            continue;
        GUARD(field_convert(request->arena, field, value, &value));
        GUARD(apply_field(request->arena, path, type, field, value, config));
    }
    return OK;
}

Json *mount_describe_config(Arena *arena, const Mount *mount)
{
    Json *config = json_copy_object(arena, mount->config);
    json_set_int(config, "default_lease_ttl", mount->default_ttl / SECOND);
    json_set_int(config, "max_lease_ttl", mount->max_ttl / SECOND);
    json_set_bool(config, "force_no_cache", json_get_bool(mount->config, "force_no_cache"));
    if (mount_is_login(mount) && json_get(config, "token_type") == NULL)
        json_set_str(config, "token_type", str_of(str_is(mount->type, "ns_token") ? "default" : "default-service"));
    return config;
}

Json *mount_describe(Arena *arena, const Mount *mount)
{
    static const char *const TEXTS[] = {"type", "accessor", "uuid", "description", "plugin_version", "running_sha256"};
    static const char *const FLAGS[] = {"local", "seal_wrap", "external_entropy_access"};
    Json *data = json_new_object(arena);
    for (size_t i = 0; i < COUNT_OF(TEXTS); i++)
        json_set_str(data, TEXTS[i], json_get_str(mount->settings, TEXTS[i]));
    for (size_t i = 0; i < COUNT_OF(FLAGS); i++)
        json_set_bool(data, FLAGS[i], json_get_bool(mount->settings, FLAGS[i]));
    json_set(data, "options", mount->options);
    json_set(data, "config", mount_describe_config(arena, mount));
    json_set_str(data, "running_plugin_version", STR(BUILT_IN_VERSION));
    if (!mount_is_built_in(mount) && !str_is(mount->type, "generic"))
        json_set_str(data, "deprecation_status", STR("supported"));
    return data;
}
