/* The stored record of a transit key, and the scheduling of its automatic rotation. */
#include "engines/transit/keys/key.h"

#include "base/json/numbers.h"
#include "engines/transit/keys/external_key.h"

static const char *const KDF_NAMES[] = {
    [KDF_NONE] = "",
    [KDF_HKDF] = "hkdf_sha256",
    [KDF_COUNTER] = "hmac-sha256-counter",
};

const char *kdf_name(Kdf kdf)
{
    return KDF_NAMES[kdf];
}

Kdf kdf_named(Str name)
{
    if (str_is(name, KDF_NAMES[KDF_HKDF]))
        return KDF_HKDF;
    return str_is(name, KDF_NAMES[KDF_COUNTER]) ? KDF_COUNTER : KDF_NONE;
}

static RESULT decode_key(Arena *arena, const Json *document, const void **out)
{
    Key *key = ARENA_NEW(arena, Key);
    ENSURE_ALLOCATED(key);
    *key = (Key){
        .name = json_get_str(document, "name"),
        .id = json_get_str(document, "id"),
        .type = key_type_named(json_get_str(document, "type")),
        .size = json_get_int(document, "size"),
        .kdf = kdf_named(json_get_str(document, "kdf")),
        .is_convergent = json_get_bool(document, "convergent"),
        .is_exportable = json_get_bool(document, "exportable"),
        .allows_backup = json_get_bool(document, "allows_backup"),
        .allows_deletion = json_get_bool(document, "allows_deletion"),
        .is_soft_deleted = json_get_bool(document, "soft_deleted"),
        .is_imported = json_get_bool(document, "imported"),
        .allows_rotation = json_get_bool(document, "allows_rotation"),
        .has_staged = json_get_bool(document, "staged"),
        .latest = json_get_count(document, "latest"),
        .min_available = json_get_count(document, "min_available"),
        .min_decryption = json_get_count(document, "min_decryption"),
        .min_encryption = json_get_count(document, "min_encryption"),
        .rotation_period = json_get_int(document, "rotation_period"),
        .rotation_due = json_get_int(document, "rotation_due"),
        .backup_info = json_get(document, "backup_info"),
        .restore_info = json_get(document, "restore_info"),
    };
    ENSURE(key->type != NULL, ERR_INTERNAL, "a stored key is of a type that this version does not know");
    ENSURE(key_oldest(key) <= key->latest && key->min_decryption <= key->latest, ERR_INTERNAL,
           "a stored key's versions do not fit together");
    *out = key;
    return OK;
}

static const Json *encode_key(Arena *arena, const Key *key)
{
    Json *document = json_new_object(arena);
    json_set_str(document, "name", key->name);
    json_set_str(document, "id", key->id);
    json_set_str(document, "type", str_of(key->type->name));
    json_set_int(document, "size", key->size);
    json_set_str(document, "kdf", str_of(kdf_name(key->kdf)));
    json_set_bool(document, "convergent", key->is_convergent);
    json_set_bool(document, "exportable", key->is_exportable);
    json_set_bool(document, "allows_backup", key->allows_backup);
    json_set_bool(document, "allows_deletion", key->allows_deletion);
    json_set_bool(document, "soft_deleted", key->is_soft_deleted);
    json_set_bool(document, "imported", key->is_imported);
    json_set_bool(document, "allows_rotation", key->allows_rotation);
    json_set_bool(document, "staged", key->has_staged);
    json_set_int(document, "latest", key->latest);
    json_set_int(document, "min_available", key->min_available);
    json_set_int(document, "min_decryption", key->min_decryption);
    json_set_int(document, "min_encryption", key->min_encryption);
    json_set_int(document, "rotation_period", key->rotation_period);
    json_set_int(document, "rotation_due", key->rotation_due);
    json_set(document, "backup_info", key->backup_info);
    json_set(document, "restore_info", key->restore_info);
    return document;
}

static const RecordType KEY_RECORD = {.decode = decode_key, .flat = true};

static Str record_name(View view, Str name)
{
    return str_concat(txn_arena(view.txn), TRANSIT_KEYS_FOLDER, name);
}

int64_t key_oldest(const Key *key)
{
    return key->min_available > 0 ? key->min_available : 1;
}

int64_t key_newest(const Key *key)
{
    return key->has_staged ? key->latest + 1 : key->latest;
}

Result key_find(View view, Str name, const Key **out)
{
    return VIEW_GET(view, &KEY_RECORD, record_name(view, name), out);
}

Result key_list(View view, StrList *out)
{
    return view_list(view, TRANSIT_KEYS_FOLDER, out);
}

static RESULT check_hmac_size(int64_t size)
{
    if (size >= MIN_HMAC_KEY_SIZE && size <= MAX_HMAC_KEY_SIZE)
        return OK;
    const Result refused = FAIL(ERR_INVALID, "invalid key size for HMAC key, must be between %d and %d bytes",
                                MIN_HMAC_KEY_SIZE, MAX_HMAC_KEY_SIZE);
    return size == 0 ? error_wrapped(refused) : refused;
}

Result key_check_options(const Key *key)
{
    const KeyType *type = key->type;
    ENSURE(key->kdf != KDF_NONE || !key->is_convergent, ERR_INVALID,
           "convergent encryption requires derivation to be enabled");
    ENSURE_WRAPPED(key->kdf == KDF_NONE || key_type_derives(type), ERR_INVALID,
                   "key derivation and convergent encryption not supported for keys of type %s", type->name);
    ENSURE_WRAPPED(!key->is_convergent || type->family == FAMILY_AEAD, ERR_INVALID,
                   "convergent encryption not supported for keys of type %s", type->name);
    ENSURE(!key->is_convergent || key->kdf == KDF_HKDF, ERR_INVALID, "convergent encryption requires the kdf %s",
           kdf_name(KDF_HKDF));
    if (type->family != FAMILY_HMAC)
        ENSURE(key->size == 0, ERR_INVALID, "key_size is not valid for algorithm %s", type->name);
    else
        GUARD(check_hmac_size(key->size));
    return OK;
}

Result key_check_secret(const KeyType *type, Str secret)
{
    const bool fits = type->family == FAMILY_HMAC ? secret.len >= MIN_HMAC_KEY_SIZE && secret.len <= MAX_HMAC_KEY_SIZE
                                                  : secret.len == (size_t)type->bits / 8;
    ENSURE(fits, ERR_INVALID, "invalid key size %zu bytes for key type %s", secret.len, type->name);
    return OK;
}

Result key_require_usable(const Key *key)
{
    ENSURE(!key->is_soft_deleted, ERR_INVALID, "refusing to use soft-deleted key");
    return OK;
}

static Task rotation_task(View view, const Mount *mount, const Key *key)
{
    const Str subject = str_format(txn_arena(view.txn), "%.*s/%.*s", STR_ARG(mount->accessor), STR_ARG(key->name));
    return (Task){key->rotation_due, view.ns, str_of(TRANSIT_ROTATION_TASK.name), subject};
}

static RESULT cancel_rotation(View view, const Mount *mount, const Key *key)
{
    const Task task = rotation_task(view, mount, key);
    return key->rotation_due != 0 ? task_queue_remove(view.txn, &task) : OK;
}

static RESULT schedule_rotation(View view, const Mount *mount, Key *key)
{
    GUARD(cancel_rotation(view, mount, key));
    key->rotation_due = 0;
    if (key->rotation_period == 0 || key->has_staged || key->is_soft_deleted ||
        (key->is_imported && !key->allows_rotation))
        return OK;
    const KeyVersion *latest = NULL;
    GUARD(key_version(view, key, key->latest, &latest));
    key->rotation_due = time_add(latest->promoted, key->rotation_period);
    const Task task = rotation_task(view, mount, key);
    return task_queue_add(view.txn, &task);
}

Result key_save(View view, const Mount *mount, Key *key)
{
    if (key->type->family == FAMILY_EXTERNAL)
        GUARD(external_check_settings(key));
    GUARD(schedule_rotation(view, mount, key));
    return view_put(view, &KEY_RECORD, record_name(view, key->name), encode_key(txn_arena(view.txn), key));
}

Result key_reschedule_all(View view, const Mount *mount)
{
    StrList names;
    GUARD(key_list(view, &names));
    STRLIST_EACH (name, names) {
        const Key *key = NULL;
        GUARD(key_find(view, *name, &key));
        if (key == NULL || key->rotation_due == 0)
            continue;
        const Task task = rotation_task(view, mount, key);
        GUARD(task_queue_add(view.txn, &task));
    }
    return OK;
}

Result key_delete(View view, const Mount *mount, const Key *key)
{
    GUARD(cancel_rotation(view, mount, key));
    GUARD(key_drop_versions(view, key, key_newest(key) + 1));
    GUARD(view_delete(view, &FLAT_JSON_RECORD, key_surveys_record(txn_arena(view.txn), key)));
    GUARD(view_delete(view, &FLAT_JSON_RECORD, key_progress_record(txn_arena(view.txn), key)));
    return view_delete(view, &KEY_RECORD, record_name(view, key->name));
}

Str key_surveys_record(Arena *arena, const Key *key)
{
    return str_concat(arena, STR("surveys/"), key->id);
}

Str key_progress_record(Arena *arena, const Key *key)
{
    return str_concat(arena, STR("passes/"), key->id);
}
