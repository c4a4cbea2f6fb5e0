/* The top level of the configuration: its plain keys, the environment, and the checks that span files. */
#include "server/config/config.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/net/address_template.h"
#include "base/os/file.h"
#include "server/config/blocks.h"
#include "server/config/file_search.h"

#define DEFAULT_LEASE_TTL (768 * HOUR)
#define DEFAULT_MAX_REQUEST_DURATION (90 * SECOND)
#define DEFAULT_CACHE_BYTES ((size_t)64 << 20)
#define LOG_LEVELS "trace, debug, info, warn, error or off"

typedef struct {
    Arena *arena;
    Config *config;
    StrList *warnings;
    StorageAddresses of_storage;
    Str lease_ttl_where; /* the last place that set either lifetime */
} Loader;

Str config_variable(const char *name)
{
    static const char *const PREFIXES[] = {"BAO_", "VAULT_"};
    for (size_t i = 0; i < COUNT_OF(PREFIXES); i++) {
        char variable[128];
        const char *value =
            snprintf(variable, sizeof variable, "%s%s", PREFIXES[i], name) > 0 ? getenv(variable) : NULL;
        if (value != NULL)
            return str_of(value);
    }
    return STR_EMPTY;
}

bool config_parse_log_format(Str name, bool *as_json)
{
    *as_json = str_eq_fold(str_trim(name), STR("json"));
    return *as_json || str_eq_fold(str_trim(name), STR("standard"));
}

static RESULT read_log_level(Section *top, Config *config)
{
    Str name = STR_EMPTY;
    GUARD(section_string(top, "log_level", &name));
    SECTION_ENSURE(name.len == 0 || log_parse_level(name, &config->log_level), top, "log_level",
                   "unknown log level: \"log_level\" must be " LOG_LEVELS);
    config->has_log_level |= name.len > 0;
    return OK;
}

static RESULT read_requests_level(Section *top, Config *config)
{
    Str name = STR_EMPTY;
    LogLevel level = config->log_requests_level;
    GUARD(section_string(top, "log_requests_level", &name));
    if (name.len > 0 && !log_parse_level(name, &level))
        section_ignore(top, "log_requests_level", "it must be " LOG_LEVELS);
    config->log_requests_level = level;
    return OK;
}

static RESULT read_logging(Section *top, Config *config)
{
    GUARD(read_log_level(top, config));
    GUARD(read_requests_level(top, config));
    Str format = STR_EMPTY;
    GUARD(section_string(top, "log_format", &format));
    SECTION_ENSURE(format.len == 0 || config_parse_log_format(format, &config->log_as_json), top, "log_format",
                   "unknown log format: \"log_format\" must be standard or json");
    section_ignore(top, "log_file", "the log goes to standard error");
    return OK;
}

/* Here the last file counts. OpenBao keeps a switch on if any file turns it on, and keeps the longest of two limits. */
static void warn_of_override(Section *top, const char *key)
{
    section_warn(top, key, "\"%s\" replaces an earlier file's value, which OpenBao would have kept", key);
}

static RESULT read_switch(Section *top, const char *key, bool *out)
{
    const bool earlier = *out;
    GUARD(section_bool(top, key, out));
    if (earlier && !*out)
        warn_of_override(top, key);
    return OK;
}

static RESULT read_limit(Section *top, const char *key, Duration *out)
{
    const Duration earlier = *out;
    GUARD(section_positive_duration(top, key, out));
    if (*out < earlier)
        warn_of_override(top, key);
    return OK;
}

static RESULT read_lease_ttl(Loader *loader, Section *top, const char *key, Duration *out)
{
    const Duration earlier = *out;
    GUARD(read_limit(top, key, out));
    if (*out != earlier)
        loader->lease_ttl_where = section_where(top, key);
    return OK;
}

static RESULT read_cache(Section *top, Config *config)
{
    int64_t bytes = (int64_t)config->cache_bytes;
    GUARD(section_int(top, "cache_bytes", &bytes));
    SECTION_ENSURE(bytes > 0, top, "cache_bytes", "\"cache_bytes\" must be positive");
    config->cache_bytes = (size_t)bytes;
    section_ignore(top, "cache_size", "the cache is bounded in bytes, by \"cache_bytes\"");
    return OK;
}

/* Unknown blocks that must not be ignored: a separate HA storage, and a misspelt `audit` or `initialize`, which would
 * leave the server unaudited or for anybody to initialise. */
static bool is_unsafe_to_ignore(Str key, const HclValue *value)
{
    return value->count > 0 && (str_is(key, "ha_storage") || str_is(key, "ha_backend") ||
                                str_starts(key, STR("audit")) || str_starts(key, STR("initiali")));
}

static RESULT read_document(Loader *loader, Str name, Str text)
{
    Config *config = loader->config;
    Section top;
    GUARD(section_parse(loader->arena, name, text, loader->warnings, &top));
    GUARD(config_read_blocks(&top, config, &loader->of_storage));
    GUARD(config_read_advertised(&top, "api_addr", &config->api_addr));
    GUARD(config_read_advertised(&top, "cluster_addr", &config->cluster_addr));
    GUARD(section_string(&top, "cluster_name", &config->cluster_name));
    GUARD(read_switch(&top, "disable_standby_reads", &config->disable_standby_reads));
    GUARD(section_duration(&top, "standby_max_staleness", &config->standby_max_staleness));
    GUARD(section_string(&top, "pid_file", &config->pid_file));
    GUARD(read_switch(&top, "unsafe_allow_api_audit_creation", &config->unsafe_allow_api_audit_creation));
    GUARD(read_switch(&top, "allow_audit_log_prefixing", &config->allow_audit_log_prefixing));
    GUARD(read_switch(&top, "allow_unauthenticated_workflows", &config->allow_unauthenticated_workflows));
    GUARD(read_lease_ttl(loader, &top, "max_lease_ttl", &config->max_lease_ttl));
    GUARD(read_lease_ttl(loader, &top, "default_lease_ttl", &config->default_lease_ttl));
    GUARD(read_limit(&top, "default_max_request_duration", &config->default_max_request_duration));
    GUARD(config_read_cells(&top, &config->cells));
    GUARD(read_cache(&top, config));
    GUARD(read_logging(&top, config));
    GUARD(read_switch(&top, "ui", &config->has_ui));
    return section_finish(&top, is_unsafe_to_ignore);
}

static void override_from_variable(Arena *arena, const char *name, Str *setting)
{
    const Str value = config_variable(name);
    if (value.len > 0)
        *setting = str_copy(arena, value);
}

static bool is_disabled(const TypedBlock *seal)
{
    bool disabled = false;
    return str_to_bool(json_get_str(seal->options, "disabled"), &disabled) && disabled;
}

/* BAO_SEAL_TYPE sets the type of the one enabled seal, which needs no block. If several are enabled, it is ignored. */
static RESULT override_seal_type(Arena *arena, Config *config)
{
    const Str type = config_variable("SEAL_TYPE");
    if (type.len == 0)
        return OK;
    TypedBlock *seals = ARENA_ARRAY(arena, TypedBlock, config->seal_count + 1);
    ENSURE_ALLOCATED(seals);
    TypedBlock *enabled = NULL;
    for (size_t i = 0; i < config->seal_count; i++) {
        seals[i] = config->seals[i];
        if (is_disabled(&seals[i]))
            continue;
        if (enabled != NULL)
            return OK;
        enabled = &seals[i];
    }
    if (enabled == NULL) {
        enabled = &seals[config->seal_count++];
        *enabled = (TypedBlock){.options = json_new_object(arena), .where = STR("BAO_SEAL_TYPE")};
    }
    enabled->type = str_copy(arena, type);
    config->seals = seals;
    return OK;
}

static RESULT read_environment(Arena *arena, Config *config)
{
    /* From the oldest name to the newest, which wins. */
    override_from_variable(arena, "ADVERTISE_ADDR", &config->api_addr);
    override_from_variable(arena, "REDIRECT_ADDR", &config->api_addr);
    override_from_variable(arena, "API_ADDR", &config->api_addr);
    override_from_variable(arena, "CLUSTER_ADDR", &config->cluster_addr);

    const Str ui = config_variable("UI");
    ENSURE(ui.len == 0 || str_to_bool(ui, &config->has_ui), ERR_INVALID, "BAO_UI must be true or false");

    return override_seal_type(arena, config);
}

/* The files' templates are resolved by now, so what is left came from the environment. */
static RESULT complete_address(const Loader *loader, Str variable, Str of_storage, Str *address)
{
    return address_resolve_advertised(loader->arena, variable, address->len > 0 ? *address : of_storage,
                                      loader->warnings, address);
}

static RESULT complete(const Loader *loader, StrList paths)
{
    Config *config = loader->config;
    const Str searched = strlist_join(loader->arena, paths, STR(", "));
    ENSURE(config->storage.type.len > 0, ERR_INVALID, "%.*s: a storage backend must be specified", STR_ARG(searched));
    ENSURE(config->listener_count > 0, ERR_INVALID, "%.*s: a listener must be specified", STR_ARG(searched));
    if (config->default_max_request_duration == 0)
        config->default_max_request_duration = DEFAULT_MAX_REQUEST_DURATION;
    if (config->max_lease_ttl == 0)
        config->max_lease_ttl = DEFAULT_LEASE_TTL;
    if (config->default_lease_ttl == 0)
        config->default_lease_ttl =
            config->max_lease_ttl < DEFAULT_LEASE_TTL ? config->max_lease_ttl : DEFAULT_LEASE_TTL;
    ENSURE(config->default_lease_ttl <= config->max_lease_ttl, ERR_INVALID,
           "%s: \"default_lease_ttl\" cannot be larger than \"max_lease_ttl\"", loader->lease_ttl_where.ptr);
    GUARD(complete_address(loader, STR("BAO_API_ADDR"), loader->of_storage.api_addr, &config->api_addr));
    GUARD(complete_address(loader, STR("BAO_CLUSTER_ADDR"), loader->of_storage.cluster_addr, &config->cluster_addr));
    GUARD(config_check_cells(&config->cells));
    return arena_check(loader->arena);
}

static Config default_config(void)
{
    TelemetryConfig telemetry = config_default_telemetry();
    telemetry.disable_hostname = true; /* as in OpenBao without a `telemetry` block */
    return (Config){
        .telemetry = telemetry,
        .service_registration = {.type = STR_EMPTY},
        .api_addr = STR_EMPTY,
        .cluster_addr = STR_EMPTY,
        .cluster_name = STR_EMPTY,
        .cache_bytes = DEFAULT_CACHE_BYTES,
        .log_level = LOG_LEVEL_INFO,
        .log_requests_level = LOG_LEVEL_OFF,
        .pid_file = STR_EMPTY,
    };
}

RESULT config_load_after(Arena *arena, Str first, StrList paths, Config *out, StrList *warnings)
{
    *out = default_config();
    Loader loader = {arena, out, warnings, {STR_EMPTY, STR_EMPTY}, STR_EMPTY};
    GUARD(read_document(&loader, STR("(command line)"), first));

    StrList files;
    GUARD(config_find_files(arena, paths, &files, warnings));
    STRLIST_EACH (file, files) {
        Str text;
        GUARD(file_read_text(arena, *file, FILE_DEFAULT_LIMIT, &text));
        GUARD(read_document(&loader, *file, text));
    }
    GUARD(read_environment(arena, out));
    return complete(&loader, paths);
}

RESULT config_load(Arena *arena, StrList paths, Config *out, StrList *warnings)
{
    return config_load_after(arena, STR_EMPTY, paths, out, warnings);
}
