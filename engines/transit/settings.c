/* The settings of a key, and those of the mount. */
#include "engines/transit/routes.h"
#include "engines/transit/version_usage.h"

#define KEYS_CONFIG STR("config/keys")
#define CACHE_CONFIG STR("config/cache")
#define MIN_CACHE_SIZE 10

static RESULT take_minimum(const Request *request, const Key *key, const char *purpose, int64_t *minimum)
{
    *minimum = field_int(request, str_format(request->arena, "min_%s_version", purpose).ptr, *minimum);
    ENSURE(*minimum >= 0, ERR_INVALID, "min %s version cannot be negative", purpose);
    ENSURE(*minimum <= key->latest, ERR_INVALID, "cannot set min %s version of %lld, latest key version is %lld",
           purpose, (long long)*minimum, (long long)key->latest);
    return OK;
}

static RESULT take_minimums(const Request *request, Response *response, Key *key)
{
    const int64_t first_live = key->min_decryption;
    GUARD(take_minimum(request, key, "decryption", &key->min_decryption));
    GUARD(take_minimum(request, key, "encryption", &key->min_encryption));
    if (key->min_decryption == 0) {
        key->min_decryption = 1;
        response_warn(request, response,
                      "since Vault 0.3 (prior to the OpenBao fork), transit key numbering starts at 1; forcing minimum "
                      "to 1");
    }
    ENSURE(key->min_encryption == 0 || key->min_encryption >= key->min_decryption, ERR_INVALID,
           "cannot set min encryption/decryption values; min encryption version of %lld must be greater than or equal "
           "to min decryption version of %lld",
           (long long)key->min_encryption, (long long)key->min_decryption);
    ENSURE(key->min_encryption >= key->min_available, ERR_INVALID,
           "min encryption version should not be less than min available version");
    ENSURE(key->min_decryption >= key->min_available, ERR_INVALID,
           "min decryption version should not be less then min available version");
    return usage_require_unused(request, key, first_live, key->min_decryption);
}

/* A marker, deferred on the arena with the transaction of a workflow that has made a key exportable. */
static void made_exportable_tag(UNUSED void *txn)
{
}

static RESULT take_export_flags(const Request *request, Key *key)
{
    const Key before = *key;
    key->is_exportable |= field_bool(request, "exportable", false);
    key->allows_backup |= field_bool(request, "allow_plaintext_backup", false);
    const bool has_changed = key->is_exportable != before.is_exportable || key->allows_backup != before.allows_backup;
    return has_changed && txn_is_exposed(request->txn) ? arena_defer(request->arena, made_exportable_tag, request->txn)
                                                       : OK;
}

Result transit_check_export(const Request *request)
{
    ENSURE(arena_find_deferred(request->arena, made_exportable_tag) != request->txn, ERR_INVALID,
           "a workflow cannot export a key after it has made one exportable");
    return OK;
}

static RESULT configure_key(Request *request, Response *response)
{
    Key key;
    const Str name = field_str(request, "name");
    GUARD(transit_named_key(
        request, str_format(request->arena, "no existing key named %.*s could be found", STR_ARG(name)).ptr, &key));
    GUARD(take_minimums(request, response, &key));
    GUARD(transit_take_period(request, &key));
    key.allows_deletion = field_bool(request, "deletion_allowed", key.allows_deletion);
    GUARD(take_export_flags(request, &key));
    return transit_save_and_describe(request, response, &key);
}

static const Field KEY_CONFIG_FIELDS[] = {
    {"min_decryption_version", FIELD_INT, "The oldest version that may decrypt or verify."},
    {"min_encryption_version", FIELD_INT, "The oldest version that may encrypt or sign. 0 sets no limit."},
    {"deletion_allowed", FIELD_BOOL, "The key may be deleted."},
    {"exportable", FIELD_BOOL, EXPORTABLE_HELP},
    {"allow_plaintext_backup", FIELD_BOOL, BACKUP_HELP},
    {"auto_rotate_period", FIELD_DURATION, PERIOD_HELP},
    {"force", FIELD_BOOL, "Retire versions although a survey shows them in use."},
    {0},
};

static const Field KEYS_CONFIG_FIELDS[] = {
    {"disable_upsert", FIELD_BOOL, "Encrypting with a key that does not exist fails, rather than creating it."},
    {0},
};

static const Field CACHE_CONFIG_FIELDS[] = {
    {"size", FIELD_INT, "0, or at least 10. It has no effect: keys share the server's cache."},
    {0},
};

static RESULT show_config(const Request *request, Response *response, Str record, const Field *fields)
{
    const Json *config = NULL;
    GUARD(VIEW_GET(request->storage, &FLAT_JSON_RECORD, record, &config));
    fields_show(request->arena, fields, config, response_data(request, response));
    return OK;
}

/* A write replaces the whole configuration. */
static RESULT serve_config(const Request *request, Response *response, Str record, const Field *fields)
{
    if (request->operation != OP_READ) {
        Json *config = json_new_object(request->arena);
        fields_store(request, fields, config);
        GUARD(view_put(request->storage, &FLAT_JSON_RECORD, record, config));
    }
    return show_config(request, response, record, fields);
}

static RESULT serve_keys_config(Request *request, Response *response)
{
    return serve_config(request, response, KEYS_CONFIG, KEYS_CONFIG_FIELDS);
}

static RESULT serve_cache_config(Request *request, Response *response)
{
    const int64_t size = field_int(request, "size", 0);
    ENSURE(size == 0 || size >= MIN_CACHE_SIZE, ERR_INVALID, "size must be 0 or a value greater or equal to %d",
           MIN_CACHE_SIZE);
    return serve_config(request, response, CACHE_CONFIG, CACHE_CONFIG_FIELDS);
}

Result transit_upsert_is_disabled(View view, bool *out)
{
    const Json *config = NULL;
    GUARD(VIEW_GET(view, &FLAT_JSON_RECORD, KEYS_CONFIG, &config));
    *out = json_get_bool(config, "disable_upsert");
    return OK;
}

const Route TRANSIT_SETTING_ROUTES[] = {
    {"keys/{name}/config", "Changes a key's settings.", 0, KEY_CONFIG_FIELDS, KEY_NAME_FIELDS, .write = configure_key},
    {"config/keys", "The settings that all keys of the mount share.", 0, KEYS_CONFIG_FIELDS, .read = serve_keys_config,
     .write = serve_keys_config},
    {"cache-config", "Keeps a cache size, for clients that set one.", 0, CACHE_CONFIG_FIELDS,
     .read = serve_cache_config, .write = serve_cache_config},
    {0},
};
