/*
 * The routes `backup` and `restore`, in OpenBao's format: JSON in base64, with the settings and the live versions under
 * `policy`, and all that are held under `archived_keys`, from `min_available_version` on.
 */
#include "base/encoding.h"
#include "engines/transit/backup_version.h"
#include "engines/transit/batch.h"
#include "engines/transit/routes.h"

#define MAX_VERSION_NUMBER INT32_MAX
#define MAX_PARSED_BYTES ((size_t)32 << 20)
#define BACKUP_KDF_HKDF 1
#define SCHEME_BY_VERSION (-1)

static const Json *backup_stamp(const Request *request, const Key *key)
{
    Json *info = json_new_object(request->arena);
    json_set_str(info, "time", time_format(request->arena, request->now));
    json_set_int(info, "version", key_newest(key));
    return info;
}

/* OpenBao takes a staged version for the latest, and so can decrypt what it encrypted. */
static void write_settings(const Key *key, Json *policy)
{
    json_set_str(policy, "name", key->name);
    json_set_int(policy, "type", key->type->backup_code);
    json_set_int(policy, "key_size", key->size);
    json_set_bool(policy, "derived", key->kdf != KDF_NONE);
    json_set_int(policy, "kdf", key->kdf == KDF_HKDF ? BACKUP_KDF_HKDF : 0);
    json_set_bool(policy, "convergent_encryption", key->is_convergent);
    json_set_int(policy, "convergent_version", key->is_convergent ? SCHEME_BY_VERSION : 0);
    json_set_bool(policy, "exportable", key->is_exportable);
    json_set_bool(policy, "allow_plaintext_backup", key->allows_backup);
    json_set_bool(policy, "deletion_allowed", key->allows_deletion);
    json_set_bool(policy, "soft_deleted", key->is_soft_deleted);
    json_set_bool(policy, "Imported", key->is_imported);
    json_set_bool(policy, "AllowImportedKeyRotation", key->allows_rotation);
    json_set_bool(policy, "latest_is_staged", key->has_staged);
    json_set_int(policy, "latest_version", key_newest(key));
    json_set_int(policy, "archive_version", key_newest(key));
    json_set_int(policy, "archive_min_version", key->min_available);
    json_set_int(policy, "min_available_version", key->min_available);
    json_set_int(policy, "min_decryption_version", key->min_decryption);
    json_set_int(policy, "min_encryption_version", key->min_encryption);
    json_set_int(policy, "auto_rotate_period", key->rotation_period);
    json_set(policy, "backup_info", key->backup_info);
    json_set(policy, "restore_info", key->restore_info);
}

static RESULT write_backup(const Request *request, const Key *key, Json *backup)
{
    Arena *arena = request->arena;
    Json *policy = json_set_object(backup, "policy");
    write_settings(key, policy);
    Json *live = json_set_object(policy, "keys");
    Json *archive = json_new_array(arena);
    json_set(json_set_object(backup, "archived_keys"), "keys", archive);
    if (key->min_available == 0)
        json_push(archive, json_new_object(arena));
    for (int64_t number = key_oldest(key); number <= key_newest(key); number++) {
        const KeyVersion *version = NULL;
        const Json *entry = NULL;
        GUARD(key_version(request->storage, key, number, &version));
        GUARD(backup_entry_write(arena, key, version, &entry));
        json_push(archive, entry);
        if (number >= key->min_decryption)
            json_append(live, key_version_name(arena, number), entry);
    }
    return OK;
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
    GUARD(write_backup(request, &key, backup));
    json_set_str(response_data(request, response), "backup",
                 base64_encode(request->arena, json_to_text(request->arena, backup), BASE64_STANDARD));
    return key_save(request->storage, request->mount, &key);
}

/* Keeps only the time and the version. Anything else that a backup has there is not stored. */
static const Json *read_stamp(Arena *arena, const Json *sent)
{
    Time time = 0;
    if (!time_parse(json_get_str(sent, "time"), &time))
        return NULL;
    Json *info = json_new_object(arena);
    json_set_str(info, "time", time_format(arena, time));
    json_set_int(info, "version", json_get_int(sent, "version"));
    return info;
}

static Key read_settings(Arena *arena, const Json *policy)
{
    const Kdf kdf = json_get_int(policy, "kdf") == BACKUP_KDF_HKDF ? KDF_HKDF : KDF_COUNTER;
    return (Key){
        .name = json_get_str(policy, "name"),
        .type = key_type_with_code(json_get_int(policy, "type")),
        .size = json_get_int(policy, "key_size"),
        .kdf = json_get_bool(policy, "derived") ? kdf : KDF_NONE,
        .is_convergent = json_get_bool(policy, "convergent_encryption"),
        .is_exportable = json_get_bool(policy, "exportable"),
        .allows_backup = json_get_bool(policy, "allow_plaintext_backup"),
        .allows_deletion = json_get_bool(policy, "deletion_allowed"),
        .is_soft_deleted = json_get_bool(policy, "soft_deleted"),
        .is_imported = json_get_bool(policy, "Imported"),
        .allows_rotation = json_get_bool(policy, "AllowImportedKeyRotation"),
        .has_staged = json_get_bool(policy, "latest_is_staged"),
        .latest = json_get_int(policy, "latest_version"),
        .min_available = json_get_int(policy, "min_available_version"),
        .min_decryption = json_get_int(policy, "min_decryption_version"),
        .min_encryption = json_get_int(policy, "min_encryption_version"),
        .rotation_period = json_get_int(policy, "auto_rotate_period"),
        .backup_info = read_stamp(arena, json_get(policy, "backup_info")),
    };
}

static RESULT read_key(Arena *arena, const Json *policy, Key *key)
{
    ENSURE(json_kind(policy) == JSON_OBJECT, ERR_INVALID, "it holds no key");
    *key = read_settings(arena, policy);
    ENSURE(key->type != NULL, ERR_INVALID, "its key is of a type that is not supported");
    ENSURE(key->latest >= 1 && key->latest <= MAX_VERSION_NUMBER, ERR_INVALID, "its latest version is out of range");
    key->latest -= key->has_staged;
    ENSURE(key->min_available >= 0 && key_oldest(key) <= key->min_decryption && key->min_decryption <= key->latest &&
               key->min_encryption >= 0 && key->min_encryption <= key->latest,
           ERR_INVALID, "its minimum versions do not fit together");
    ENSURE(key->rotation_period == 0 || key->rotation_period >= MIN_ROTATION_PERIOD, ERR_INVALID,
           "its rotation period is less than an hour");
    ENSURE(json_get_str(policy, "version_template").len == 0, ERR_INVALID,
           "its ciphertexts have a prefix of their own");
    if (key->type->family != FAMILY_HMAC) /* OpenBao notes the size of any imported material */
        key->size = 0;
    if (!key_type_derives(key->type)) /* and lets any imported key be called derived */
        key->kdf = KDF_NONE;
    return key_check_options(key);
}

/* Sets `out` to the entry of each version from the oldest. A live version's is newer than the archive's. */
static RESULT collect_entries(Arena *arena, const Json *backup, const Key *key, const Json ***out)
{
    const Json *live = json_get(json_get(backup, "policy"), "keys");
    const Json *archive = json_get(json_get(backup, "archived_keys"), "keys");
    const size_t count = (size_t)(key_newest(key) - key_oldest(key) + 1);
    ENSURE(count <= json_count(live) + json_count(archive), ERR_INVALID, "it lacks some of the key's versions");
    const Json **entries = *out = ARENA_ARRAY(arena, const Json *, count);
    ENSURE_ALLOCATED(entries);
    for (size_t i = 0; i < count; i++)
        entries[i] = json_at(archive, key->min_available == 0 ? i + 1 : i);
    JSON_EACH_MEMBER (member, live) {
        int64_t number = 0;
        if (str_to_int(member->key, &number) && number >= key_oldest(key) && number <= key_newest(key))
            entries[number - key_oldest(key)] = member->value;
    }
    return OK;
}

static RESULT restore_version(const Request *request, const Key *key, const Json *policy, const Json *entry,
                              int64_t number)
{
    const int64_t own_scheme = json_get_int(entry, "convergent_version");
    const int64_t scheme = own_scheme != 0 ? own_scheme : json_get_int(policy, "convergent_version");
    ENSURE(!key->is_convergent || scheme == CONVERGENT_SCHEME, ERR_INVALID,
           "only scheme %d of convergent encryption is supported", CONVERGENT_SCHEME);
    KeyVersion version;
    GUARD(backup_entry_read(request->arena, key, entry, &version));
    version.number = number;
    if (number > key->latest)
        version.promoted = 0;
    return key_version_save(request->storage, key, &version);
}

static RESULT restore_versions(const Request *request, const Json *backup, const Key *key)
{
    const Json **entries = NULL;
    GUARD(collect_entries(request->arena, backup, key, &entries));
    for (int64_t number = key_oldest(key); number <= key_newest(key); number++)
        GUARD(error_context(
            restore_version(request, key, json_get(backup, "policy"), entries[number - key_oldest(key)], number),
            "version %lld", (long long)number));
    return OK;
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

static RESULT restore(Request *request, UNUSED Response *response)
{
    Arena *arena = request->arena;
    Str text;
    const Json *backup = NULL;
    Key key = {0};
    GUARD(error_wrapped(batch_bytes(arena, request->fields, "backup", &text)));
    ENSURE(text.len > 0, ERR_INVALID, "'backup' must be supplied");
    GUARD(error_wrapped(error_context(json_parse(arena, text, &(JsonLimits){.max_memory = MAX_PARSED_BYTES}, &backup),
                                      "invalid backup")));
    GUARD(error_wrapped(error_context(read_key(arena, json_get(backup, "policy"), &key), "invalid backup")));
    if (field_str(request, "name").len > 0)
        key.name = field_str(request, "name");
    key.restore_info = backup_stamp(request, &key);
    GUARD(make_room(request, key.name));
    GUARD(key_assign_id(arena, &key));
    GUARD(error_wrapped(error_context(restore_versions(request, backup, &key), "invalid backup")));
    return key_save(request->storage, request->mount, &key);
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
