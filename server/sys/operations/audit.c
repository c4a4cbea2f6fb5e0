/* `sys/audit`, `sys/audit-hash` and the audited headers. */
#include "server/audit/audit.h"
#include "server/audit/device.h"
#include "server/pipeline/pipeline.h"
#include "server/sys/routes.h"

#define MAX_AUDITED_HEADERS 64
#define OPERATORS_ONLY (ROUTE_SUDO | ROUTE_ROOT_NAMESPACE | ROUTE_DATA_AT_TOP)

typedef struct {
    AuditSettings settings;
    const Json *configured;
    Json *all; /* specs by path */
    Str path;  /* the one that the request names */
} DeviceTable;

static RESULT read_table(const Request *request, DeviceTable *out)
{
    GUARD(audit_settings_read(request->txn, request->ns, &out->settings));
    out->configured = audit_configured_devices(request->origin->services->audit, request->arena);
    out->all = json_copy_object(request->arena, out->settings.devices);
    JSON_EACH_MEMBER (device, out->configured)
        json_set_key(out->all, device->key, device->value);
    out->path = str_concat(request->arena, field_str(request, "path"), STR("/"));
    return OK;
}

/* Sets one member of an object of the settings, or with NULL removes it. */
static RESULT store_change(Request *request, AuditSettings *settings, const Json **object, Str key, const Json *value)
{
    if (value == NULL && json_get_key(*object, key) == NULL)
        return OK;
    Json *changed = json_copy_object(request->arena, *object);
    if (value != NULL)
        json_set_key(changed, key, value);
    else
        json_remove(changed, key);
    *object = changed;
    return audit_settings_write(request->txn, request->ns, settings);
}

static RESULT list_devices(Request *request, Response *response)
{
    DeviceTable table;
    GUARD(read_table(request, &table));
    response->data = table.all;
    return OK;
}

static RESULT try_device(const Json *spec)
{
    SCOPED(device_close) Device *device = NULL;
    GUARD(device_open(spec, &device));
    return device_test(device);
}

static RESULT enable_device(Request *request, UNUSED Response *response)
{
    const Json *options = field_get(request, "options");
    GUARD(audit_check_api_creation(request->origin->services->audit, options));
    DeviceTable table;
    GUARD(read_table(request, &table));
    JSON_EACH_MEMBER (device, table.all)
        ENSURE(!str_starts(device->key, table.path) && !str_starts(table.path, device->key), ERR_INVALID,
               "path already in use");
    ENSURE(json_count(table.settings.devices) < AUDIT_MAX_DEVICES, ERR_INVALID, "more than %d audit devices",
           AUDIT_MAX_DEVICES);

    const Json *spec = device_spec(request->arena, field_str(request, "type"), field_str(request, "path"),
                                   field_str(request, "description"), field_bool(request, "local", false),
                                   json_copy_object(request->arena, options));
    GUARD(try_device(spec));
    return store_change(request, &table.settings, &table.settings.devices, table.path, spec);
}

static RESULT disable_device(Request *request, UNUSED Response *response)
{
    DeviceTable table;
    GUARD(read_table(request, &table));
    ENSURE(json_get_key(table.configured, table.path) == NULL, ERR_INVALID,
           "cannot disable configuration-managed audit device");
    return store_change(request, &table.settings, &table.settings.devices, table.path, NULL);
}

static RESULT hash_input(Request *request, Response *response)
{
    ENSURE(field_str(request, "input").len > 0, ERR_INVALID, "the \"input\" parameter is empty");
    DeviceTable table;
    GUARD(read_table(request, &table));
    ENSURE(json_get_key(table.all, table.path) != NULL, ERR_INVALID, "unknown audit backend \"%.*s\"",
           STR_ARG(table.path));
    Hmac *hmac = NULL;
    Str hash;
    GUARD(audit_settings_hmac(&table.settings, table.path, &hmac));
    GUARD(entry_hash(request->arena, hmac, field_str(request, "input"), &hash));
    json_set_str(response_data(request, response), "hash", hash);
    return OK;
}

static RESULT list_headers(Request *request, Response *response)
{
    AuditSettings settings;
    GUARD(audit_settings_read(request->txn, request->ns, &settings));
    json_set(response_data(request, response), "headers", json_copy_object(request->arena, settings.headers));
    return OK;
}

static RESULT read_header(Request *request, Response *response)
{
    AuditSettings settings;
    GUARD(audit_settings_read(request->txn, request->ns, &settings));
    const Json *header = json_get_key(settings.headers, field_str(request, "header"));
    ENSURE(header != NULL, ERR_INVALID, "Could not find header in config");
    json_set_key(response_data(request, response), field_str(request, "header"), header);
    return OK;
}

static RESULT audit_header(Request *request, UNUSED Response *response)
{
    AuditSettings settings;
    GUARD(audit_settings_read(request->txn, request->ns, &settings));
    const Str name = field_str(request, "header");
    ENSURE(json_count(settings.headers) < MAX_AUDITED_HEADERS || json_get_key(settings.headers, name) != NULL,
           ERR_INVALID, "more than %d audited headers", MAX_AUDITED_HEADERS);
    Json *header = json_new_object(request->arena);
    ENSURE_ALLOCATED(header);
    json_set_bool(header, "hmac", field_bool(request, "hmac", false));
    return store_change(request, &settings, &settings.headers, name, header);
}

static RESULT ignore_header(Request *request, UNUSED Response *response)
{
    AuditSettings settings;
    GUARD(audit_settings_read(request->txn, request->ns, &settings));
    return store_change(request, &settings, &settings.headers, field_str(request, "header"), NULL);
}

static const Field DEVICE_FIELDS[] = {
    {"path", FIELD_STRING, "The device's name.", FIELD_TRIM_SLASHES},
    {"type", FIELD_STRING, "file, http, socket or syslog."},
    {"description", FIELD_STRING, "A note for operators."},
    {"options", FIELD_STRING_MAP, "The options of the device's type."},
    {"local", FIELD_BOOL, "Stored and shown; it has no effect."},
    {0},
};

static const Field HASH_FIELDS[] = {
    {"path", FIELD_STRING, "The device's name.", FIELD_TRIM_SLASHES},
    {"input", FIELD_STRING, "The text to hash."},
    {0},
};

static const Field HEADER_FIELDS[] = {
    {"header", FIELD_STRING, "The header's name.", FIELD_LOWERCASE},
    {"hmac", FIELD_BOOL, "Whether its values are hashed."},
    {0},
};

const Route AUDIT_ROUTES[] = {
    {"audit", "Lists the audit devices.", OPERATORS_ONLY, .read = list_devices},
    {"audit/{path...}", "Enables or disables an audit device, where the configuration allows it.",
     OPERATORS_ONLY | ROUTE_REACHES_OUT, DEVICE_FIELDS, .write = enable_device, .remove = disable_device},
    {"audit-hash/{path...}", "Hashes a text as a device does, to search its log for it.",
     ROUTE_ROOT_NAMESPACE | ROUTE_DATA_AT_TOP | ROUTE_WRITES_NOTHING, HASH_FIELDS, .write = hash_input},
    {"config/auditing/request-headers", "Lists the request headers that audit entries show.", OPERATORS_ONLY,
     .read = list_headers},
    {"config/auditing/request-headers/{header}", "Sets whether and how audit entries show a request header.",
     OPERATORS_ONLY, HEADER_FIELDS, .read = read_header, .write = audit_header, .remove = ignore_header},
    {0},
};
