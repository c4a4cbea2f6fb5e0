/* The audit devices that the API made, the salts of all devices, and the audited headers. Coffer keeps all three in one
 * record, so OpenBao's first table of devices is the item, and the rest are its parts. */
#include "server/audit/audit.h"
#include "base/encoding.h"
#include "server/audit/device.h"
#include "takeover/format/compression.h"
#include "takeover/kinds/kinds.h"

#define TABLE_ROW "core/audit"
#define LOCAL_TABLE_ROW "core/local-audit"
#define HEADERS_ROW "sys/audited-headers-config/audited-headers"

static const char *const TABLE_ROWS[] = {TABLE_ROW, LOCAL_TABLE_ROW};

/* Options that OpenBao would ignore, though an operator relies on them. */
static const char *const OWN_OPTIONS[] = {"required", "max_entry_bytes", "spool_path", "ca_file"};

static Str salt_row(Arena *arena, const Json *entry)
{
    return str_format(arena, "audit/%.*s/salt", STR_ARG(json_get_str(entry, "uuid")));
}

static Str api_path(Arena *arena, Str device_path)
{
    return str_concat(arena, STR("sys/audit/"), str_without_suffix(device_path, STR("/")));
}

static bool is_configured(const Json *entry)
{
    return str_is(json_get_str(entry, "table"), "audit-config");
}

static const Json *spec_of(Arena *arena, const Json *entry)
{
    return device_spec(arena, json_get_str(entry, "type"), str_without_suffix(json_get_str(entry, "path"), STR("/")),
                       json_get_str(entry, "description"), json_get_bool(entry, "local"),
                       json_copy_object(arena, json_get(entry, "options")));
}

/* From OpenBao */

/* A device that Coffer could not open would make every request fail. */
static bool is_supported(const Json *entry)
{
    const Str format = json_get_str(json_get(entry, "options"), "format");
    return device_type_is_known(json_get_str(entry, "type")) && (format.len == 0 || str_is(format, "json"));
}

/* A device that has not hashed anything yet has no salt. */
static RESULT read_device(const Item *item, const Json *entry, Json *devices, Json *salts)
{
    const Str path = json_get_str(entry, "path");
    Row salt;
    GUARD(item_read(item, salt_row(item->arena, entry), &salt));
    if (salt.present)
        json_set_key(salts, path, json_new_str(item->arena, hex_encode(item->arena, salt.value)));
    if (is_configured(entry))
        return OK;
    if (!is_supported(entry))
        item_report(item, api_path(item->arena, path), "Coffer lacks this type of device, or its format");
    else if (json_count(devices) == AUDIT_MAX_DEVICES)
        item_report(item, api_path(item->arena, path), "Coffer has at most %d devices", AUDIT_MAX_DEVICES);
    else
        json_set_key(devices, path, spec_of(item->arena, entry));
    return OK;
}

static RESULT read_settings(Item *item, AuditSettings *out)
{
    item->path = STR("sys/audit");
    Json *devices = json_new_object(item->arena);
    Json *salts = json_new_object(item->arena);
    for (size_t i = 0; i < COUNT_OF(TABLE_ROWS); i++) {
        const Json *table = NULL;
        GUARD(item_read_json(item, str_of(TABLE_ROWS[i]), &table));
        JSON_EACH_ITEM (entry, json_get(table, "entries"))
            GUARD(read_device(item, entry, devices, salts));
    }
    const Json *headers = NULL;
    GUARD(item_read_json(item, STR(HEADERS_ROW), &headers));
    *out = (AuditSettings){.devices = devices, .headers = json_copy_object(item->arena, headers), .salts = salts};
    return OK;
}

static RESULT convert(Item *item)
{
    AuditSettings settings;
    GUARD(read_settings(item, &settings));
    item_count(item, "audit devices", json_count(settings.devices));
    item_count(item, "audit salts", json_count(settings.salts));
    item_count(item, "audited headers", json_count(settings.headers));
    return audit_settings_write(item->txn, item->ns, &settings);
}

static RESULT verify(Item *item)
{
    AuditSettings expected;
    AuditSettings stored;
    GUARD(read_settings(item, &expected));
    GUARD(audit_settings_read(item->txn, item->ns, &stored));
    GUARD(item_expect("the table of devices", expected.devices, stored.devices));
    GUARD(item_expect("the table of salts", expected.salts, stored.salts));
    return item_expect("the table of audited headers", expected.headers, stored.headers);
}

static RESULT redo_settings(Item *part)
{
    return item_redo(part, STR(TABLE_ROW));
}

/* Back to OpenBao */

static const char *own_option_of(const Json *spec)
{
    for (size_t i = 0; i < COUNT_OF(OWN_OPTIONS); i++) {
        if (json_get(json_get(spec, "options"), OWN_OPTIONS[i]) != NULL)
            return OWN_OPTIONS[i];
    }
    return NULL;
}

/* It gets the salt that Coffer has used, so its HMACs stay the same. */
static RESULT add_entry(const Item *item, const AuditSettings *settings, const Json *spec, Json *entries)
{
    Arena *arena = item->arena;
    const Str path = json_get_str(spec, "path");
    if (own_option_of(spec) != NULL) {
        item_report(item, api_path(arena, path), "OpenBao lacks the option %s", own_option_of(spec));
        return OK;
    }
    Str uuid;
    Str salt;
    GUARD(random_uuid(arena, &uuid));
    GUARD(audit_settings_salt(arena, settings, path, &salt));
    Json *entry = json_copy_object(arena, spec);
    json_set_str(entry, "table", STR("audit"));
    json_set_str(entry, "uuid", uuid);
    json_set_str(entry, "namespace_id", STR("root"));
    json_set_str(entry, "accessor",
                 str_format(arena, "audit_%.*s_%.8s", STR_ARG(json_get_str(spec, "type")), uuid.ptr));
    json_push(entries, entry);
    return item_write(item, salt_row(arena, entry), salt);
}

/* Entries stay if they are of the configuration, were skipped, or are as Coffer has them. */
static RESULT write_table(const Item *item, const AuditSettings *settings, bool local)
{
    Arena *arena = item->arena;
    const Str name = local ? STR(LOCAL_TABLE_ROW) : STR(TABLE_ROW);
    const Json *before = NULL;
    GUARD(item_read_json(item, name, &before));
    Json *entries = json_new_array(arena);
    Json *missing = json_copy_object(arena, settings->devices);
    JSON_EACH_ITEM (entry, json_get(before, "entries")) {
        const Str path = json_get_str(entry, "path");
        const Json *spec = json_get_key(settings->devices, path);
        const bool was_carried = !is_configured(entry) && is_supported(entry);
        if (spec != NULL ? json_same(spec, spec_of(arena, entry)) : !was_carried) {
            json_push(entries, entry);
            json_remove(missing, path);
        } else {
            GUARD(item_delete(item, salt_row(arena, entry)));
        }
    }
    JSON_EACH_MEMBER (device, missing) {
        if (json_get_bool(device->value, "local") == local)
            GUARD(add_entry(item, settings, device->value, entries));
    }
    Json *table = json_new_object(arena);
    json_set_str(table, "type", STR("audit"));
    json_set(table, "entries", entries);
    Str value;
    GUARD(bao_compress(arena, BAO_GZIP, json_to_text(arena, table), &value));
    return item_write(item, name, value);
}

static RESULT write_back(Item *item)
{
    AuditSettings settings;
    GUARD(audit_settings_read(item->txn, item->ns, &settings));
    GUARD(write_table(item, &settings, false));
    GUARD(write_table(item, &settings, true));
    return item_write_json(item, STR(HEADERS_ROW), json_copy_object(item->arena, settings.headers));
}

const Kind AUDIT_KIND = {
    .rows = TABLE_ROW,
    .parts = {LOCAL_TABLE_ROW, "audit/", HEADERS_ROW},
    .convert = convert,
    .verify = verify,
    .part_changed = redo_settings,
    .write_back = write_back,
};
