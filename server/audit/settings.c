#include "server/audit/settings.h"

#include "api/areas.h"

#define RECORD_NAME STR("audit")

Result audit_settings_read(Txn *txn, const Namespace *ns, AuditSettings *out)
{
    const Namespace *root = namespace_top(ns);
    const Json *record = NULL;
    GUARD(VIEW_GET(view_of_area(txn, root, AREA_SYSTEM), &JSON_RECORD, RECORD_NAME, &record));
    *out = (AuditSettings){
        .revision = json_get_int(record, "revision"),
        .devices = json_get(record, "devices"),
        .headers = json_get(record, "headers"),
        .salt_key = root->hash_key,
    };
    return OK;
}

Result audit_settings_write(Txn *txn, const Namespace *ns, AuditSettings *settings)
{
    Json *record = json_new_object(txn_arena(txn));
    json_set_int(record, "revision", ++settings->revision);
    json_set(record, "devices", settings->devices);
    json_set(record, "headers", settings->headers);
    return view_put(view_of_area(txn, namespace_top(ns), AREA_SYSTEM), &JSON_RECORD, RECORD_NAME, record);
}

Result audit_settings_hmac(Arena *arena, const AuditSettings *settings, Str device_path, Hmac **out)
{
    uint8_t *salt = arena_alloc(arena, SHA256_SIZE, 1);
    ENSURE_ALLOCATED(salt);
    const Str purpose = str_concat(arena, STR("audit salt for "), device_path);
    GUARD(hmac_sha256(str_bytes(settings->salt_key, NAME_HASH_KEY_SIZE), purpose, salt));
    return hmac_new(arena, str_bytes(salt, SHA256_SIZE), out);
}
