/* What a read of a key shows. */
#include "engines/transit/batch.h"
#include "engines/transit/keys/key_pair.h"
#include "engines/transit/routes.h"

static void describe_derivation(const Key *key, Json *data)
{
    json_set_str(data, "kdf", str_of(kdf_name(key->kdf)));
    if (key->kdf == KDF_COUNTER)
        json_set_str(data, "kdf_mode", str_of(kdf_name(key->kdf)));
    json_set_bool(data, "convergent_encryption", key->is_convergent);
    if (key->is_convergent)
        json_set_int(data, "convergent_encryption_version", -1); /* OpenBao's "each version says" */
}

static void describe_settings(const Key *key, Json *data)
{
    const KeyOperations *operations = key->type->operations;
    json_set_str(data, "name", key->name);
    json_set_str(data, "type", str_of(key->type->name));
    json_set_bool(data, "allow_plaintext_backup", key->allows_backup);
    json_set_int(data, "auto_rotate_period", key->rotation_period / SECOND);
    json_set_bool(data, "deletion_allowed", key->allows_deletion);
    json_set_bool(data, "derived", key->kdf != KDF_NONE);
    json_set_bool(data, "exportable", key->is_exportable);
    json_set_bool(data, "imported_key", key->is_imported);
    json_set_int(data, "latest_version", key->latest);
    json_set_int(data, "min_available_version", key->min_available);
    json_set_int(data, "min_decryption_version", key->min_decryption);
    json_set_int(data, "min_encryption_version", key->min_encryption);
    json_set_bool(data, "soft_deleted", key->is_soft_deleted);
    json_set_bool(data, "supports_decryption", operations->decrypt != NULL);
    json_set_bool(data, "supports_derivation", key_type_derives(key->type));
    json_set_bool(data, "supports_encryption", operations->encrypt != NULL);
    json_set_bool(data, "supports_signing", operations->sign != NULL);
    if (key->kdf != KDF_NONE)
        describe_derivation(key, data);
    if (key->size != 0)
        json_set_int(data, "key_size", key->size);
    if (key->is_imported)
        json_set_bool(data, "imported_key_allow_rotation", key->allows_rotation);
    if (key->has_staged)
        json_set_int(data, "staged_version", key_newest(key));
    if (json_kind(key->backup_info) != JSON_NULL)
        json_set(data, "backup_info", key->backup_info);
    if (json_kind(key->restore_info) != JSON_NULL)
        json_set(data, "restore_info", key->restore_info);
}

static RESULT describe_version(const KeyUse *use, const Json **out)
{
    Arena *arena = use->request->arena;
    const KeyType *type = use->key->type;
    if (!key_type_is_asymmetric(type)) {
        *out = json_new_int(arena, use->version->created / SECOND);
        return OK;
    }
    Str public_key = STR_EMPTY;
    if (use->key->kdf == KDF_NONE || use->context.len > 0)
        GUARD(pair_show_public(use, &public_key));
    Json *description = json_new_object(arena);
    json_set_str(description, "name", str_of(type->curve != NULL ? type->curve : type->name));
    json_set_str(description, "creation_time", time_format(arena, use->version->created));
    json_set_str(description, "public_key", public_key);
    json_set_str(description, "certificate_chain", pem_chain(arena, use->version));
    *out = description;
    return OK;
}

Result transit_describe(Request *request, Response *response, const Key *key)
{
    Json *data = response_data(request, response);
    describe_settings(key, data);
    if (key->type->family == FAMILY_HMAC)
        return OK;
    GUARD(key_expect_versions(request->storage, key_newest(key) - key->min_decryption));
    Json *versions = json_set_object(data, "keys");
    KeyUse use = {request, key};
    GUARD(batch_bytes(request->arena, request->fields, "context", &use.context));
    GUARD(key_admit_input(key_newest(key) - key->min_decryption + 1, use.context.len));
    for (int64_t number = key->min_decryption; number <= key_newest(key); number++) {
        const Json *description = NULL;
        GUARD(key_version(request->storage, key, number, &use.version));
        if (key->type->family == FAMILY_EXTERNAL)
            description = json_new_str(request->arena, use.version->external_ref);
        else
            GUARD(describe_version(&use, &description));
        json_append(versions, key_version_name(request->arena, number), description);
    }
    return OK;
}
