#include "server/config/blocks.h"

/* A copy of `items` with zeroed room for `more`, or NULL. */
static void *extended(Arena *arena, const void *items, size_t count, size_t more, size_t size)
{
    void *copy = arena_alloc(arena, count + more + 1, size);
    if (copy != NULL && count > 0)
        memcpy(copy, items, count * size);
    return copy;
}

/* Sets `out` to NULL if the file has no such block. */
static RESULT only_block(Section *top, const char *key, size_t label_count, Section **out)
{
    Sections blocks;
    GUARD(section_blocks(top, key, label_count, &blocks));
    SECTION_ENSURE(blocks.count <= 1, &blocks.items[1], NULL, "only one \"%s\" block is permitted", key);
    *out = blocks.count > 0 ? blocks.items : NULL;
    return OK;
}

static RESULT read_typed_block(Section *block, TypedBlock *out)
{
    SECTION_ENSURE(block->labels[0].len > 0, block, NULL, "the block's type is empty");
    Json *options = json_new_object(block->arena);
    *out = (TypedBlock){str_lower(block->arena, block->labels[0]), options, section_where(block, NULL)};
    return section_options(block, options);
}

static RESULT read_listeners(Section *top, Config *config)
{
    Sections blocks;
    GUARD(section_blocks(top, "listener", 1, &blocks));
    ListenerConfig *all = extended(top->arena, config->listeners, config->listener_count, blocks.count, sizeof *all);
    ENSURE_ALLOCATED(all);
    config->listeners = all;
    for (size_t i = 0; i < blocks.count; i++)
        GUARD(config_read_listener(&blocks.items[i], &all[config->listener_count++]));
    return OK;
}

static RESULT read_storage(Section *top, Config *config)
{
    Section *block = NULL;
    Section *older = NULL;
    GUARD(only_block(top, "storage", 1, &block));
    GUARD(only_block(top, "backend", 1, &older));
    SECTION_ENSURE(block == NULL || older == NULL, older, NULL,
                   "\"backend\" is an older name of \"storage\": keep one");
    block = block != NULL ? block : older;
    if (block == NULL)
        return OK;

    /* The addresses once stood here. The top level's are read later, and so win. */
    GUARD(section_string(block, "advertise_addr", &config->api_addr));
    GUARD(section_string(block, "redirect_addr", &config->api_addr));
    GUARD(section_string(block, "cluster_addr", &config->cluster_addr));
    section_ignore(block, "disable_clustering", "a standby always forwards, and never redirects");
    return read_typed_block(block, &config->storage);
}

static RESULT read_seals(Section *top, const char *key, Config *config)
{
    Sections blocks;
    GUARD(section_blocks(top, key, 1, &blocks));
    TypedBlock *all = extended(top->arena, config->seals, config->seal_count, blocks.count, sizeof *all);
    ENSURE_ALLOCATED(all);
    config->seals = all;
    for (size_t i = 0; i < blocks.count; i++)
        GUARD(read_typed_block(&blocks.items[i], &all[config->seal_count++]));
    return OK;
}

static RESULT read_external_key_rules(Section *top, Config *config)
{
    Sections blocks;
    GUARD(section_blocks(top, "external_keys", 1, &blocks));
    ExternalKeyRule *all =
        extended(top->arena, config->external_key_rules, config->external_key_rule_count, blocks.count, sizeof *all);
    ENSURE_ALLOCATED(all);
    config->external_key_rules = all;
    for (size_t i = 0; i < blocks.count; i++)
        GUARD(config_read_external_key_rule(&blocks.items[i], &all[config->external_key_rule_count++]));
    return OK;
}

static RESULT read_audit_device(Section *block, AuditConfig *out)
{
    Json *options = json_new_object(block->arena);
    *out = (AuditConfig){
        .type = block->labels[0],
        .path = str_copy(block->arena, str_trim_byte(block->labels[1], '/')),
        .description = STR_EMPTY,
        .options = options,
        .where = section_where(block, NULL),
    };
    SECTION_ENSURE(out->type.len > 0 && out->path.len > 0, block, NULL, "an audit device needs a type and a path");
    GUARD(section_string(block, "description", &out->description));
    GUARD(section_bool(block, "local", &out->local));
    Sections option_blocks;
    GUARD(section_blocks(block, "options", 0, &option_blocks));
    for (size_t i = 0; i < option_blocks.count; i++)
        GUARD(section_options(&option_blocks.items[i], options));
    return section_finish(block, "option*");
}

static RESULT read_audit_devices(Section *top, Config *config)
{
    Sections blocks;
    GUARD(section_blocks(top, "audit", 2, &blocks));
    AuditConfig *all =
        extended(top->arena, config->audit_devices, config->audit_device_count, blocks.count, sizeof *all);
    ENSURE_ALLOCATED(all);
    config->audit_devices = all;
    for (size_t i = 0; i < blocks.count; i++) {
        AuditConfig *device = &all[config->audit_device_count++];
        GUARD(read_audit_device(&blocks.items[i], device));
        for (const AuditConfig *earlier = all; earlier < device; earlier++)
            SECTION_ENSURE(!str_eq(earlier->path, device->path), &blocks.items[i], NULL,
                           "the audit device at %s has the path \"%s\" too", earlier->where.ptr, device->path.ptr);
    }
    return OK;
}

TelemetryConfig config_default_telemetry(void)
{
    return (TelemetryConfig){
        .metrics_prefix = STR("vault"), .prometheus_retention_time = 24 * HOUR, .filter_default = true};
}

static RESULT read_telemetry(Section *top, TelemetryConfig *out)
{
    Section *block = NULL;
    GUARD(only_block(top, "telemetry", 0, &block));
    if (block == NULL)
        return OK;
    *out = config_default_telemetry();
    GUARD(section_string(block, "metrics_prefix", &out->metrics_prefix));
    GUARD(section_bool(block, "disable_hostname", &out->disable_hostname));
    GUARD(section_bool(block, "enable_hostname_label", &out->enable_hostname_label));
    GUARD(section_duration(block, "prometheus_retention_time", &out->prometheus_retention_time));
    GUARD(section_bool(block, "filter_default", &out->filter_default));
    GUARD(section_strings(block, "prefix_filter", &out->prefix_filter));
    STRLIST_EACH (rule, out->prefix_filter)
        SECTION_ENSURE(str_starts(*rule, STR("+")) || str_starts(*rule, STR("-")), block, "prefix_filter",
                       "each rule of \"prefix_filter\" must start with + or -");
    return section_finish(block, "");
}

static RESULT read_service_registration(Section *top, TypedBlock *out)
{
    Section *block = NULL;
    GUARD(only_block(top, "service_registration", 1, &block));
    return block != NULL ? read_typed_block(block, out) : OK;
}

/* Nobody is ever locked out here, so only blocks that ask for just that can be honoured. */
static RESULT check_user_lockout(Section *top)
{
    Sections blocks;
    GUARD(section_blocks(top, "user_lockout", 1, &blocks));
    for (size_t i = 0; i < blocks.count; i++) {
        bool is_disabled = false;
        GUARD(section_bool(&blocks.items[i], "disable_lockout", &is_disabled));
        SECTION_ENSURE(is_disabled, &blocks.items[i], NULL,
                       "\"user_lockout\" is not supported; limit logins with a rate-limit quota");
    }
    return OK;
}

RESULT config_read_blocks(Section *top, Config *config)
{
    GUARD(read_listeners(top, config));
    GUARD(read_storage(top, config));
    bool needless = false; /* several seals need no switch */
    GUARD(section_bool(top, "enable_multiseal", &needless));
    GUARD(read_seals(top, "hsm", config));
    GUARD(read_seals(top, "seal", config));
    GUARD(read_seals(top, "kms", config));
    GUARD(read_external_key_rules(top, config));
    GUARD(read_audit_devices(top, config));
    GUARD(read_telemetry(top, &config->telemetry));
    GUARD(read_service_registration(top, &config->service_registration));
    GUARD(profile_read(top, "initialize", &config->initialize));
    return check_user_lockout(top);
}
