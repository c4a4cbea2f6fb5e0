/* Rate-limit quotas and their settings. All are rows of the root namespace, whatever they apply to. */
#include "api/tenancy/mount_lookup.h"
#include "api/tenancy/namespace_lookup.h"
#include "server/tenancy/rate_limit_quotas.h"
#include "takeover/kinds/kinds.h"

#define QUOTA_ROWS "sys/quotas/rate-limit/"
#define SETTINGS_ROW "sys/quotas/config"
/* While it is absent or false, the default paths are exempt. OpenBao sets it whenever it writes the settings. */
#define OWN_EXEMPTIONS_ROW "sys/quotas/default_rate_limit_exempt_paths_toggle"

static RESULT read_target(const Item *item, const Json *row, QuotaTarget *out)
{
    Str path = json_get_str(row, "namespace_path");
    Str rest;
    if (str_is(path, "root"))
        path = STR_EMPTY;
    *out = (QuotaTarget){0};
    GUARD(namespace_resolve(item->txn, item->ns, path, &out->ns, &rest));
    ENSURE(rest.len == 0, ERR_INVALID, "its namespace \"%.*s\" is absent", STR_ARG(path));
    path = json_get_str(row, "mount_path");
    if (path.len == 0)
        return OK;
    GUARD(mount_at(item->txn, out->ns, path, &out->mount));
    ENSURE(out->mount != NULL, ERR_INVALID, "its mount \"%.*s\" is absent", STR_ARG(path));
    return OK;
}

static RESULT read_quota(const Item *item, QuotaTarget *target, Quota *out)
{
    const Json *row = NULL;
    GUARD(item_json(item, &row));
    GUARD(read_target(item, row, target));
    const Json *inheritable = json_get(row, "inheritable"); /* Vault has none: only its global quota is inherited */
    const Duration interval = json_get_int(row, "interval");
    *out = (Quota){
        .name = item->name,
        .id = json_get_str(row, "id"),
        .suffix = json_get_str(row, "path_suffix"),
        .role = str_lower(item->arena, json_get_str(row, "role")),
        .interval = interval >= SECOND ? interval : SECOND,
        .block_interval = json_get_int(row, "block_interval"),
        .inheritable = inheritable != NULL ? json_as_bool(inheritable) : target->mount == NULL,
    };
    ENSURE(json_to_double(json_get(row, "rate"), &out->rate) && out->rate > 0, ERR_INVALID, "it has no rate");
    return OK;
}

static const Json *row_of(Arena *arena, QuotaTarget target, const Quota *quota)
{
    Json *row = json_new_object(arena);
    json_set_str(row, "type", STR("rate-limit"));
    json_set_str(row, "id", quota->id);
    json_set_str(row, "name", quota->name);
    json_set_str(row, "namespace_path", target.ns->path);
    json_set_str(row, "mount_path", target.mount != NULL ? target.mount->path : STR_EMPTY);
    json_set_str(row, "path_suffix", quota->suffix);
    json_set_str(row, "role", quota->role);
    json_set(row, "rate", json_new_double(arena, quota->rate));
    json_set_int(row, "interval", quota->interval);
    json_set_int(row, "block_interval", quota->block_interval);
    json_set_bool(row, "inheritable", quota->inheritable);
    return row;
}

static RESULT convert_quota(Item *item)
{
    QuotaTarget target;
    Quota quota;
    GUARD(read_quota(item, &target, &quota));
    return quota_put(item->txn, target, &quota);
}

static RESULT verify_quota(Item *item)
{
    QuotaTarget target;
    QuotaTarget stored_target;
    Quota quota;
    const Quota *stored = NULL;
    GUARD(read_quota(item, &target, &quota));
    GUARD(quota_find(item->txn, item->ns, item->name, &stored_target, &stored));
    ENSURE(stored != NULL, ERR_INVALID, "the quota is absent");
    return item_expect("the quota", row_of(item->arena, target, &quota), row_of(item->arena, stored_target, stored));
}

static RESULT remove_quota(Item *item)
{
    return quota_delete(item->txn, item->ns, item->name);
}

static RESULT write_new_quotas(Item *scope)
{
    StrList names = {0};
    if (scope->ns->parent == NULL)
        GUARD(quota_list(scope->txn, scope->ns, &names));
    STRLIST_EACH (name, names) {
        const Str row_name = str_concat(scope->arena, STR(QUOTA_ROWS), *name);
        bool has_row = false;
        Item named = *scope;
        named.path = row_name;
        QuotaTarget target;
        const Quota *quota = NULL;
        GUARD(item_has_row(&named, row_name, &has_row));
        GUARD(quota_find(scope->txn, scope->ns, *name, &target, &quota));
        if (!has_row && quota != NULL)
            GUARD(item_write_json(scope, row_name, row_of(scope->arena, target, quota)));
    }
    return OK;
}

const Kind QUOTA_KIND = {
    .name = "quotas",
    .rows = QUOTA_ROWS,
    .runs_last = true,
    .convert = convert_quota,
    .verify = verify_quota,
    .remove = remove_quota,
    .write_new = write_new_quotas,
};

/* The settings */

static const Json *settings_row(Arena *arena, const QuotaSettings *settings)
{
    Json *row = json_new_object(arena);
    json_set_bool(row, "enable_rate_limit_audit_logging", settings->audit_refusals);
    json_set_bool(row, "enable_rate_limit_response_headers", settings->send_headers);
    json_set_strings(row, "rate_limit_exempt_paths", settings->exempt_paths);
    return row;
}

/* Coffer's settings, and the same with the row's in their place. */
static RESULT read_settings(const Item *item, QuotaSettings *stored, QuotaSettings *out)
{
    const Json *row = NULL;
    GUARD(item_json(item, &row));
    GUARD(quota_settings_get(item->txn, item->ns, stored));
    *out = *stored;
    out->audit_refusals = json_get_bool(row, "enable_rate_limit_audit_logging");
    out->send_headers = json_get_bool(row, "enable_rate_limit_response_headers");
    out->exempt_paths = json_get_strings(item->arena, row, "rate_limit_exempt_paths");
    return OK;
}

static RESULT convert_settings(Item *item)
{
    QuotaSettings stored;
    QuotaSettings source;
    GUARD(read_settings(item, &stored, &source));
    return quota_settings_put(item->txn, item->ns, &source);
}

static RESULT verify_settings(Item *item)
{
    QuotaSettings stored;
    QuotaSettings source;
    GUARD(read_settings(item, &stored, &source));
    return item_expect("the configuration", settings_row(item->arena, &source), settings_row(item->arena, &stored));
}

static RESULT write_new_settings(Item *scope)
{
    if (scope->ns->parent != NULL)
        return OK;
    Row row;
    Row own_exemptions;
    QuotaSettings settings;
    GUARD(item_read(scope, STR(SETTINGS_ROW), &row));
    GUARD(item_read(scope, STR(OWN_EXEMPTIONS_ROW), &own_exemptions));
    GUARD(quota_settings_get(scope->txn, scope->ns, &settings));
    const QuotaSettings defaults = quota_default_settings();
    const Json *document = settings_row(scope->arena, &settings);
    if (row.present || (!own_exemptions.present && json_same(document, settings_row(scope->arena, &defaults))))
        return arena_check(scope->arena);
    GUARD(item_write(scope, STR(OWN_EXEMPTIONS_ROW), STR("true")));
    return item_write_json(scope, STR(SETTINGS_ROW), document);
}

const Kind QUOTA_SETTINGS_KIND = {
    .rows = SETTINGS_ROW,
    .parts = {OWN_EXEMPTIONS_ROW},
    .convert = convert_settings,
    .verify = verify_settings,
    .write_new = write_new_settings,
};
