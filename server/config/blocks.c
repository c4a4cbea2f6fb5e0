#include "server/config/blocks.h"

#include "base/net/address_template.h"

/* A copy of `items` with zeroed room for `more`, or NULL. */
static void *extended(Arena *arena, const void *items, size_t count, size_t more, size_t size)
{
    void *copy = arena_alloc(arena, count + more + 1, size);
    if (copy != NULL && count > 0)
        memcpy(copy, items, count * size);
    return copy;
}

static RESULT find_blocks(Section *top, const char *key, size_t label_count, Sections *out)
{
    GUARD(section_blocks(top, key, label_count, out));
    for (size_t i = 0; i < out->count; i++)
        GUARD(section_skip_labels(&out->items[i]));
    return OK;
}

/* Sets `out` to NULL if the file has no such block. */
static RESULT only_block(Section *top, const char *key, size_t label_count, Section **out)
{
    Sections blocks;
    GUARD(find_blocks(top, key, label_count, &blocks));
    SECTION_ENSURE(blocks.count <= 1, &blocks.items[1], NULL, "only one \"%s\" block is permitted", key);
    *out = blocks.count > 0 ? blocks.items : NULL;
    return OK;
}

static RESULT read_typed_block(Section *block, NumberForm form, TypedBlock *out)
{
    SECTION_ENSURE(block->labels[0].len > 0, block, NULL, "the block's type is empty");
    Json *options = json_new_object(block->arena);
    *out = (TypedBlock){str_lower(block->arena, block->labels[0]), options, section_where(block, NULL)};
    return section_options(block, form, options);
}

static RESULT read_listeners(Section *top, Config *config)
{
    Sections blocks;
    GUARD(find_blocks(top, "listener", 1, &blocks));
    ListenerConfig *all = extended(top->arena, config->listeners, config->listener_count, blocks.count, sizeof *all);
    ENSURE_ALLOCATED(all);
    config->listeners = all;
    for (size_t i = 0; i < blocks.count; i++) {
        Section *block = &blocks.items[i];
        GUARD(section_string(block, "type", &block->labels[0]));
        if (str_eq_fold(block->labels[0], STR("unix")))
            section_warn(block, NULL, "this listener is ignored: only \"tcp\" is supported");
        else
            GUARD(config_read_listener(block, &all[config->listener_count++]));
    }
    return OK;
}

RESULT config_read_advertised(Section *section, const char *key, Str *out)
{
    Str text = STR_EMPTY;
    GUARD(section_string(section, key, &text));
    const Str name = str_format(section->arena, "%s: \"%s\"", section_where(section, key).ptr, key);
    return text.len > 0 ? address_resolve_advertised(section->arena, name, text, section->warnings, out) : OK;
}

static RESULT read_storage(Section *top, Config *config, StorageAddresses *addresses)
{
    Section *block = NULL;
    Section *older = NULL;
    GUARD(only_block(top, "storage", 1, &block));
    GUARD(only_block(top, "backend", 1, &older));
    if (block != NULL)
        section_ignore(top, "backend", "it is an older name of \"storage\", which is there too");
    block = block != NULL ? block : older;
    if (block == NULL)
        return OK;

    *addresses = (StorageAddresses){STR_EMPTY, STR_EMPTY};
    GUARD(config_read_advertised(block, "advertise_addr", &addresses->api_addr));
    GUARD(config_read_advertised(block, "redirect_addr", &addresses->api_addr));
    GUARD(config_read_advertised(block, "cluster_addr", &addresses->cluster_addr));
    section_ignore(block, "disable_clustering", "a standby always forwards, and never redirects");
    return read_typed_block(block, NUMBERS_DECODED, &config->storage);
}

static RESULT read_seals(Section *top, const char *key, Config *config)
{
    Sections blocks;
    GUARD(find_blocks(top, key, 1, &blocks));
    TypedBlock *all = extended(top->arena, config->seals, config->seal_count, blocks.count, sizeof *all);
    ENSURE_ALLOCATED(all);
    config->seals = all;
    for (size_t i = 0; i < blocks.count; i++)
        GUARD(read_typed_block(&blocks.items[i], NUMBERS_DECODED, &all[config->seal_count++]));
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
    /* As in OpenBao, the keys win over the labels. */
    GUARD(section_string(block, "type", &block->labels[0]));
    GUARD(section_string(block, "path", &block->labels[1]));
    Json *options = json_new_object(block->arena);
    *out = (AuditConfig){
        .type = block->labels[0],
        .path = str_copy(block->arena, str_trim_byte(block->labels[1], '/')),
        .description = STR_EMPTY,
        .options = options,
        .where = section_where(block, NULL),
    };
    GUARD(section_string(block, "description", &out->description));
    GUARD(section_bool(block, "local", &out->local));
    Sections option_blocks;
    GUARD(section_blocks(block, "options", 0, &option_blocks));
    /* In `audit "file" { options { ... } }`, the inner block reads like a second label. */
    const bool is_options = str_is(out->path, "options") && option_blocks.count == 0 && !block->body->is_label;
    SECTION_ENSURE(out->type.len > 0 && out->path.len > 0 && !is_options, block, NULL,
                   "an audit device needs a type and a path");
    for (size_t i = 0; i < option_blocks.count; i++)
        GUARD(section_options(&option_blocks.items[i], NUMBERS_AS_WRITTEN, options));
    return section_finish(block, NULL);
}

static RESULT read_audit_devices(Section *top, Config *config)
{
    Sections blocks;
    GUARD(find_blocks(top, "audit", 2, &blocks));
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
    return section_finish(block, NULL);
}

static RESULT read_service_registration(Section *top, TypedBlock *out)
{
    Section *block = NULL;
    GUARD(only_block(top, "service_registration", 1, &block));
    return block != NULL ? read_typed_block(block, NUMBERS_AS_WRITTEN, out) : OK;
}

/* Nobody is ever locked out here. Of the login methods that OpenBao locks, there is only AppRole. */
static RESULT check_user_lockout(Section *top)
{
    Sections blocks;
    GUARD(section_blocks(top, "user_lockout", 1, &blocks));
    Section *all = NULL;
    Section *approle = NULL;
    for (size_t i = 0; i < blocks.count; i++) {
        Section *block = &blocks.items[i];
        GUARD(section_string(block, "type", &block->labels[0]));
        const Str method = str_lower(top->arena, block->labels[0]);
        if (str_is(method, "all")) {
            all = block;
        } else if (str_is(method, "approle")) {
            approle = block;
        } else {
            SECTION_ENSURE(str_is(method, "userpass") || str_is(method, "ldap"), block, NULL,
                           "the type of \"user_lockout\" must be all, approle, ldap or userpass");
            section_warn(block, NULL, "\"user_lockout\" is ignored: there is no %s login", method.ptr);
        }
    }
    if (all == NULL && approle == NULL)
        return OK;

    bool is_disabled = false;
    if (all != NULL)
        GUARD(section_bool(all, "disable_lockout", &is_disabled));
    if (approle != NULL)
        GUARD(section_bool(approle, "disable_lockout", &is_disabled));
    bool is_disabled_by_variable = false;
    if (str_to_bool(config_variable("DISABLE_USER_LOCKOUT"), &is_disabled_by_variable))
        is_disabled |= is_disabled_by_variable;
    SECTION_ENSURE(is_disabled, approle != NULL ? approle : all, NULL,
                   "\"user_lockout\" is not supported; limit logins with a rate-limit quota");
    return OK;
}

RESULT config_read_blocks(Section *top, Config *config, StorageAddresses *addresses)
{
    GUARD(read_listeners(top, config));
    GUARD(read_storage(top, config, addresses));
    bool ignored = false; /* several seals need no switch */
    GUARD(section_bool(top, "enable_multiseal", &ignored));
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
