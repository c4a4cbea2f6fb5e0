/* Creating, reading, listing and deleting keys. */
#include "engines/transit/keys/external_key.h"
#include "engines/transit/routes.h"
#include "engines/transit/version_usage.h"

Result transit_named_key(const Request *request, const char *absent, Key *out)
{
    const Key *key = NULL;
    GUARD(key_find(request->storage, field_str(request, "name"), &key));
    ENSURE(key != NULL, ERR_INVALID, "%s", absent);
    *out = *key;
    return OK;
}

Result transit_usable_key(const Request *request, const char *absent, Key *out)
{
    GUARD(transit_named_key(request, absent, out));
    return key_require_usable(out);
}

Result transit_take_period(const Request *request, Key *key)
{
    key->rotation_period = field_duration(request, "auto_rotate_period", key->rotation_period);
    ENSURE(key->rotation_period == 0 || key->rotation_period >= MIN_ROTATION_PERIOD, ERR_INVALID,
           "auto rotate period must be 0 to disable or at least an hour");
    return OK;
}

Result transit_key_from_fields(const Request *request, Key *out)
{
    *out = (Key){
        .name = field_str(request, "name"),
        .type = key_type_named(field_has(request, "type") ? field_str(request, "type") : STR(DEFAULT_KEY_TYPE)),
        .size = field_int(request, "key_size", 0),
        .kdf = field_bool(request, "derived", false) ? KDF_HKDF : KDF_NONE,
        .is_convergent = field_bool(request, "convergent_encryption", false),
        .is_exportable = field_bool(request, "exportable", false),
        .allows_backup = field_bool(request, "allow_plaintext_backup", false),
    };
    ENSURE(out->type != NULL, ERR_INVALID, "unknown or unsupported key type");
    return transit_take_period(request, out);
}

Result transit_save_and_describe(Request *request, Response *response, Key *key)
{
    GUARD(key_save(request->storage, request->mount, key));
    return transit_describe(request, response, key);
}

static RESULT create_key(Request *request, Response *response)
{
    Key key;
    const Key *existing = NULL;
    GUARD(transit_key_from_fields(request, &key));
    GUARD(key_find(request->storage, key.name, &existing));
    if (existing != NULL)
        return transit_describe(request, response, existing);
    const bool is_external = key.type->family == FAMILY_EXTERNAL;
    ENSURE(is_external || field_str(request, "external_key_ref").len == 0, ERR_INVALID,
           "must provide type=external-key to use external_key_ref");
    GUARD(key_check_options(&key));
    GUARD(is_external ? external_add_version(request, &key, false)
                      : key_generate_version(request->storage, &key, false));
    return transit_save_and_describe(request, response, &key);
}

static RESULT read_key(Request *request, Response *response)
{
    const Key *key = NULL;
    GUARD(key_find(request->storage, field_str(request, "name"), &key));
    return key != NULL ? transit_describe(request, response, key) : OK;
}

static RESULT delete_key(Request *request, UNUSED Response *response)
{
    Key key = {0};
    const Str context = str_format(request->arena, "error deleting policy %.*s", STR_ARG(field_str(request, "name")));
    GUARD(error_context(transit_named_key(request, "could not delete key; not found", &key), "%s", context.ptr));
    ENSURE(key.allows_deletion, ERR_INVALID, "%s: deletion is not allowed for this key", context.ptr);
    GUARD(usage_require_unused(request, &key, key_oldest(&key), key_newest(&key) + 1));
    return key_delete(request->storage, request->mount, &key);
}

static RESULT list_keys(Request *request, Response *response)
{
    StrList names;
    GUARD(key_list(request->storage, &names));
    response_list(request, response, request_page(request, names), NULL);
    return OK;
}

static RESULT set_soft_deleted(Request *request, Response *response)
{
    const Key *found = NULL;
    GUARD(key_find(request->storage, field_str(request, "name"), &found));
    if (found == NULL)
        return OK;
    Key key = *found;
    key.is_soft_deleted = request->operation == OP_DELETE;
    return transit_save_and_describe(request, response, &key);
}

const Field KEY_NAME_FIELDS[] = {
    {"name", FIELD_STRING, "The key's name.", FIELD_NAME},
    {0},
};

static const Field KEY_FIELDS[] = {
    {"type", FIELD_STRING, "The kind of key. The default is " DEFAULT_KEY_TYPE "."},
    {"key_size", FIELD_INT, "The size of an HMAC key in bytes, from 32 to 512."},
    {"derived", FIELD_BOOL, DERIVED_HELP},
    {"convergent_encryption", FIELD_BOOL, "Equal plaintexts in one context give equal ciphertexts. Needs derived."},
    {"exportable", FIELD_BOOL, EXPORTABLE_HELP},
    {"allow_plaintext_backup", FIELD_BOOL, BACKUP_HELP},
    {"auto_rotate_period", FIELD_DURATION, PERIOD_HELP},
    {"external_key_ref", FIELD_STRING, "For the type external-key: the key that holds the material."},
    {"context", FIELD_STRING, "When reading a derived Ed25519 key: the context, in base64, of the public key to show."},
    {"force", FIELD_BOOL, "When deleting: do so although a survey shows the key in use."},
    {0},
};

const Route TRANSIT_KEY_ROUTES[] = {
    {"keys", "Lists the keys.", 0, PAGE_FIELDS, .list = list_keys},
    {"keys/{name}", "Creates, shows or deletes a key.", 0, KEY_FIELDS, KEY_NAME_FIELDS, .read = read_key,
     .write = create_key, .remove = delete_key},
    {"keys/{name}/soft-delete", "Puts a key out of use, and keeps it.", 0, KEY_NAME_FIELDS, .remove = set_soft_deleted},
    {"keys/{name}/soft-delete-restore", "Puts a soft-deleted key back in use.", 0, KEY_NAME_FIELDS,
     .write = set_soft_deleted},
    {0},
};
