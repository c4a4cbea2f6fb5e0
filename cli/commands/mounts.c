/* `coffer secrets` and `coffer auth`: `enable`, `tune` and `disable`. */
#include "cli/commands/mounts.h"

#include "cli/io/output.h"

typedef struct {
    const char *route;
    const char *noun;
    const char *article; /* before a type, as `bao` has it */
} MountKind;

static const MountKind ENGINE = {"sys/mounts/", "secrets engine", "the "};
static const MountKind METHOD = {"sys/auth/", "auth method", ""};

static Json *read_settings(const Invocation *invocation)
{
    Json *settings = flags_to_json(invocation->arena, invocation->flags);
    if (flags_number(invocation->flags, "version", 0) > 0) {
        Json *options = json_copy_object(invocation->arena, json_get(settings, "options"));
        json_set_str(options, "version", flags_get(invocation->flags, "version"));
        json_set(settings, "options", options);
    }
    return settings;
}

static RESULT send_change(Invocation *invocation, const char *method, Str route, const Json *body, Str done, Str path)
{
    const Json *reply = NULL;
    GUARD(invocation_call(invocation, method, route, body, &reply));
    return output_change(invocation, reply, done.ptr, str_concat(invocation->arena, path, STR("/")));
}

static RESULT enable(Invocation *invocation, const MountKind *kind)
{
    const Str named = invocation_path(invocation, 0);
    const Str type = str_is(named, "plugin") ? flags_get(invocation->flags, "plugin-name") : named;
    ENSURE(type.len > 0, ERR_INVALID, "the type \"plugin\" needs -plugin-name");
    const Str chosen = str_trim_byte(flags_get(invocation->flags, "path"), '/');
    const Str path = chosen.len > 0 ? chosen : type;
    Json *body = read_settings(invocation);
    json_set_str(body, "type", type);
    json_set(body, "options", json_get(body, "options")); /* null for none, as `bao` sends it and lists then show it */
    return send_change(invocation, "POST", str_concat(invocation->arena, str_of(kind->route), path), body,
                       str_format(invocation->arena, "Enabled %s%.*s %s at", kind->article, STR_ARG(type), kind->noun),
                       path);
}

static RESULT tune(Invocation *invocation, const MountKind *kind)
{
    Json *body = read_settings(invocation);
    const Json *config = json_get(body, "config");
    JSON_EACH_MEMBER (setting, config)
        json_set_key(body, setting->key, setting->value);
    json_remove(body, STR("config"));
    const Str route = invocation_route(invocation, kind == &METHOD ? "sys/mounts/auth/" : "sys/mounts/");
    return send_change(invocation, "POST", str_concat(invocation->arena, route, STR("/tune")), body,
                       str_format(invocation->arena, "Tuned the %s at", kind->noun), invocation_path(invocation, 0));
}

static RESULT disable(Invocation *invocation, const MountKind *kind)
{
    return send_change(invocation, "DELETE", invocation_route(invocation, kind->route), NULL,
                       str_format(invocation->arena, "Disabled the %s (if it existed) at", kind->noun),
                       invocation_path(invocation, 0));
}

static RESULT enable_engine(Invocation *invocation)
{
    return enable(invocation, &ENGINE);
}

static RESULT enable_method(Invocation *invocation)
{
    return enable(invocation, &METHOD);
}

static RESULT tune_engine(Invocation *invocation)
{
    return tune(invocation, &ENGINE);
}

static RESULT tune_method(Invocation *invocation)
{
    return tune(invocation, &METHOD);
}

static RESULT disable_engine(Invocation *invocation)
{
    return disable(invocation, &ENGINE);
}

static RESULT disable_method(Invocation *invocation)
{
    return disable(invocation, &METHOD);
}

/* clang-format off */
#define TUNING_FLAGS \
    {"description", "<text>", NULL, "What it is for.", .member = "description"}, \
    {"default-lease-ttl", "<duration>", NULL, "How long what it issues lasts, or system for the server's default.", \
     FLAG_MOUNT_TTL, "config.default_lease_ttl"}, \
    {"max-lease-ttl", "<duration>", NULL, "How long that lasts at most, or system for the server's limit.", \
     FLAG_MOUNT_TTL, "config.max_lease_ttl"}, \
    {"plugin-version", "<version>", .member = "plugin_version"}, \
    {"version", "<number>", NULL, "Short for -options=version=<number>.", FLAG_NUMBER}, \
    {"options", "<key=value>", NULL, "An option of its type.", FLAG_PAIRS, "options"}, \
    {"listing-visibility", "hidden|unauth", NULL, "Whether it is shown to callers without a token.", \
     .member = "config.listing_visibility"}, \
    {"audit-non-hmac-request-keys", "<key>", NULL, "A field of requests to audit in the clear.", FLAG_LIST, \
     "config.audit_non_hmac_request_keys"}, \
    {"audit-non-hmac-response-keys", "<key>", NULL, "A field of replies to audit in the clear.", FLAG_LIST, \
     "config.audit_non_hmac_response_keys"}, \
    {"passthrough-request-headers", "<name>", NULL, "A header of requests that it may see.", FLAG_LIST, \
     "config.passthrough_request_headers"}, \
    {"allowed-response-headers", "<name>", NULL, "A header of replies that it may set.", FLAG_LIST, \
     "config.allowed_response_headers"}
#define TOKEN_TYPE_FLAG \
    {"token-type", "default-service|default-batch|service|batch", NULL, "The type of the tokens that it issues.", \
     .member = "config.token_type"}
/* The hidden ones are stored and change nothing. They are here for scripts that were written for `bao`. */
#define ENABLING_FLAGS \
    {"path", "<path>", NULL, "Where to put it. The default is its type."}, \
    {"plugin-name", "<type>"}, \
    {"local", .member = "local"}, \
    {"seal-wrap", .member = "seal_wrap"}, \
    {"external-entropy-access", .member = "external_entropy_access"}, \
    {"force-no-cache", .member = "config.force_no_cache"}
#define LOCKOUT_FLAGS \
    {"user-lockout-disable", .member = "user_lockout_config.lockout_disable"}, \
    {"user-lockout-threshold", "<number>", .kind = FLAG_NUMBER, .member = "user_lockout_config.lockout_threshold"}, \
    {"user-lockout-duration", "<duration>", .kind = FLAG_DURATION, .member = "user_lockout_config.lockout_duration"}, \
    {"user-lockout-counter-reset-duration", "<duration>", .kind = FLAG_DURATION, \
     .member = "user_lockout_config.lockout_counter_reset_duration"}
/* clang-format on */

static const Flag ENABLE_ENGINE_FLAGS[] = {ENABLING_FLAGS, TUNING_FLAGS, {0}};
static const Flag ENABLE_METHOD_FLAGS[] = {ENABLING_FLAGS, TUNING_FLAGS, TOKEN_TYPE_FLAG, {0}};
static const Flag TUNE_ENGINE_FLAGS[] = {TUNING_FLAGS, {0}};
static const Flag TUNE_METHOD_FLAGS[] = {TUNING_FLAGS, TOKEN_TYPE_FLAG, LOCKOUT_FLAGS, {0}};

static const Command ENABLE_ENGINE = {
    .name = "enable",
    .summary = "Mount a secrets engine: kv, kv-v2, transit or database",
    .example = "coffer secrets enable -path=secret kv-v2\n"
               "coffer secrets enable transit",
    .usage = " [options] <type>",
    .flags = ENABLE_ENGINE_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = enable_engine,
};

static const Command TUNE_ENGINE = {
    .name = "tune",
    .summary = "Change the settings of a secrets engine",
    .example = "coffer secrets tune -description='Secrets of the shop' secret",
    .usage = " [options] <path>",
    .flags = TUNE_ENGINE_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = tune_engine,
};

static const Command DISABLE_ENGINE = {
    .name = "disable",
    .summary = "Remove a secrets engine with all of its data, and revoke its leases",
    .example = "coffer secrets disable transit",
    .usage = " [options] <path>",
    .min_arguments = 1,
    .max_arguments = 1,
    .call = disable_engine,
};

static const Command ENABLE_METHOD = {
    .name = "enable",
    .summary = "Enable a login method: jwt or approle",
    .example = "coffer auth enable jwt",
    .usage = " [options] <type>",
    .flags = ENABLE_METHOD_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = enable_method,
};

static const Command TUNE_METHOD = {
    .name = "tune",
    .summary = "Change the settings of a login method",
    .example = "coffer auth tune -max-lease-ttl=1h jwt",
    .usage = " [options] <path>",
    .flags = TUNE_METHOD_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = tune_method,
};

static const Command DISABLE_METHOD = {
    .name = "disable",
    .summary = "Remove a login method with its roles, and revoke its tokens",
    .example = "coffer auth disable jwt",
    .usage = " [options] <path>",
    .min_arguments = 1,
    .max_arguments = 1,
    .call = disable_method,
};

static const Command *const ENGINE_COMMANDS[] = {&DISABLE_ENGINE, &ENABLE_ENGINE, &SECRETS_LIST_COMMAND, &TUNE_ENGINE,
                                                 NULL};
static const Command *const METHOD_COMMANDS[] = {&DISABLE_METHOD, &ENABLE_METHOD, &AUTH_LIST_COMMAND, &TUNE_METHOD,
                                                 NULL};

const Command SECRETS_COMMAND = {
    .name = "secrets", .summary = "Work with secrets engines", .subcommands = ENGINE_COMMANDS};
const Command AUTH_COMMAND = {.name = "auth", .summary = "Work with login methods", .subcommands = METHOD_COMMANDS};
