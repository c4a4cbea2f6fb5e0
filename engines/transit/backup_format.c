#include "engines/transit/backup_format.h"

#define MAX_VERSION_NUMBER INT32_MAX
#define BACKUP_KDF_HKDF 1
#define SCHEME_BY_VERSION (-1)

/* OpenBao takes a staged version for the latest, and so can decrypt what it encrypted. */
void backup_write_settings(const Key *key, Json *policy)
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

Result backup_write(View view, const Key *key, Json *policy, Json *archived_keys)
{
    Arena *arena = txn_arena(view.txn);
    backup_write_settings(key, policy);
    Json *live = json_set_object(policy, "keys");
    Json *archive = json_new_array(arena);
    json_set(archived_keys, "keys", archive);
    if (key->min_available == 0)
        json_push(archive, json_new_object(arena));
    for (int64_t number = key_oldest(key); number <= key_newest(key); number++) {
        const KeyVersion *version = NULL;
        const Json *entry = NULL;
        GUARD(key_version(view, key, number, &version));
        GUARD(backup_entry_write(arena, key, version, &entry));
        json_push(archive, entry);
        if (number >= key->min_decryption)
            json_append(live, key_version_name(arena, number), entry);
    }
    return OK;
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
        .restore_info = read_stamp(arena, json_get(policy, "restore_info")),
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
static RESULT collect_entries(Arena *arena, const Json *live, const Json *archive, const Key *key, const Json ***out)
{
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

Result backup_read(Arena *arena, const Json *policy, const Json *archive, Backup *out)
{
    *out = (Backup){.policy = policy};
    GUARD(read_key(arena, policy, &out->key));
    return collect_entries(arena, json_get(policy, "keys"), json_get(archive, "keys"), &out->key, &out->entries);
}

Result backup_read_version(Arena *arena, const Backup *backup, int64_t number, KeyVersion *out)
{
    const Key *key = &backup->key;
    const Json *entry = backup->entries[number - key_oldest(key)];
    const int64_t own_scheme = json_get_int(entry, "convergent_version");
    const int64_t scheme = own_scheme != 0 ? own_scheme : json_get_int(backup->policy, "convergent_version");
    ENSURE(!key->is_convergent || scheme == CONVERGENT_SCHEME, ERR_INVALID,
           "only scheme %d of convergent encryption is supported", CONVERGENT_SCHEME);
    GUARD(backup_entry_read(arena, key, entry, out));
    out->number = number;
    if (number > key->latest)
        out->promoted = 0;
    return OK;
}

static RESULT save_version(View view, const Backup *backup, int64_t number)
{
    KeyVersion version;
    GUARD(backup_read_version(txn_arena(view.txn), backup, number, &version));
    return key_version_save(view, &backup->key, &version);
}

Result backup_save_versions(View view, const Backup *backup)
{
    for (int64_t number = key_oldest(&backup->key); number <= key_newest(&backup->key); number++)
        GUARD(error_context(save_version(view, backup, number), "version %lld", (long long)number));
    return OK;
}
