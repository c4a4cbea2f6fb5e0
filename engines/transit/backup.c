/* The routes `backup` and `restore`. A backup is JSON in base64, with the members `policy` and `archived_keys`. */
#include "base/encoding.h"
#include "engines/transit/backup_format.h"
#include "engines/transit/batch.h"
#include "engines/transit/routes.h"

#define MAX_PARSED_BYTES ((size_t)32 << 20)

static const Json *backup_stamp(const Request *request, const Key *key)
{
    Json *info = json_new_object(request->arena);
    json_set_str(info, "time", time_format(request->arena, request->now));
    json_set_int(info, "version", key_newest(key));
    return info;
}

static RESULT back_up(Request *request, Response *response)
{
    Key key;
    GUARD(txn_require_blocking(request->txn));
    GUARD(error_wrapped(transit_usable_key(request, "key not found", &key)));
    ENSURE_WRAPPED(key.is_exportable, ERR_INVALID, "exporting is disallowed on the policy");
    ENSURE_WRAPPED(key.allows_backup, ERR_INVALID, "plaintext backup is disallowed on the policy");
    GUARD(transit_check_export(request));
    key.backup_info = backup_stamp(request, &key);
    Json *backup = json_new_object(request->arena);
    Json *policy = json_set_object(backup, "policy");
    GUARD(backup_write(request->storage, &key, policy, json_set_object(backup, "archived_keys")));
    json_set_str(response_data(request, response), "backup",
                 base64_encode(request->arena, json_to_text(request->arena, backup), BASE64_STANDARD));
    return key_save(request->storage, request->mount, &key);
}

static RESULT make_room(const Request *request, Str name)
{
    const Key *existing = NULL;
    ENSURE(name.len > 0 && route_is_name(name), ERR_INVALID, "the name is not one that a key can have");
    GUARD(key_find(request->storage, name, &existing));
    if (existing == NULL)
        return OK;
    ENSURE_WRAPPED(field_bool(request, "force", false), ERR_INVALID, "key \"%.*s\" already exists", STR_ARG(name));
    return key_delete(request->storage, request->mount, existing);
}

static RESULT invalid_backup(Result result)
{
    return error_wrapped(error_context(result, "invalid backup"));
}

static RESULT restore(Request *request, UNUSED Response *response)
{
    Arena *arena = request->arena;
    Str text;
    const Json *sent = NULL;
    Backup backup;
    GUARD(error_wrapped(batch_bytes(arena, request->fields, "backup", &text)));
    ENSURE(text.len > 0, ERR_INVALID, "'backup' must be supplied");
    GUARD(invalid_backup(json_parse(arena, text, &(JsonLimits){.max_memory = MAX_PARSED_BYTES}, &sent)));
    GUARD(invalid_backup(backup_read(arena, json_get(sent, "policy"), json_get(sent, "archived_keys"), &backup)));
    if (field_str(request, "name").len > 0)
        backup.key.name = field_str(request, "name");
    backup.key.restore_info = backup_stamp(request, &backup.key);
    GUARD(make_room(request, backup.key.name));
    GUARD(key_assign_id(arena, &backup.key));
    GUARD(invalid_backup(backup_save_versions(request->storage, &backup)));
    return key_save(request->storage, request->mount, &backup.key);
}

static const Field RESTORE_FIELDS[] = {
    {"backup", FIELD_STRING, "What backup returned, here or from OpenBao.", FIELD_REQUIRED},
    {"force", FIELD_BOOL, "Replace a key of the same name."},
    {0},
};

const Route TRANSIT_BACKUP_ROUTES[] = {
    {"backup/{name}", "Returns a key with all its versions, unencrypted.", 0, KEY_NAME_FIELDS, .read = back_up},
    {"restore", "Restores a key under the name in its backup.", 0, RESTORE_FIELDS, KEY_NAME_FIELDS, .write = restore},
    {"restore/{name}", "Restores a key under this name.", 0, RESTORE_FIELDS, KEY_NAME_FIELDS, .write = restore},
    {0},
};
