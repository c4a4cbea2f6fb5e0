/* Transit's keys and settings. A key's two rows, `policy/` and `archive/`, are the two halves of its backup. */
#include "engines/transit/transit.h"
#include "engines/transit/backup_format.h"
#include "engines/transit/keys/key_wrapping.h"
#include "takeover/kinds/kinds.h"
#include "takeover/kinds/plain_records.h"

#define POLICY_ROWS "policy/"
#define ARCHIVE_ROWS "archive/"
#define WRAPPING_KEY_NAME STR("import/wrapping-key")

/* The numbers of types that Vault and OpenBao do not agree on. */
#define OPENBAO_TYPE_HMAC 10
#define OPENBAO_TYPE_XCHACHA 11
#define VAULT_TYPE_MANAGED_KEY 10
#define VAULT_TYPE_HMAC 11

static RESULT type_from_source(const Item *item, Json *policy)
{
    const int64_t type = json_get_int(policy, "type");
    BaoVersion source = {0};
    if (type == VAULT_TYPE_MANAGED_KEY || type == VAULT_TYPE_HMAC)
        GUARD(item_source_version(item, &source));
    ENSURE(!source.is_vault || type != VAULT_TYPE_MANAGED_KEY, ERR_INVALID, "it is a managed key, which Coffer lacks");
    if (source.is_vault)
        json_set_int(policy, "type", OPENBAO_TYPE_HMAC);
    return OK;
}

/* Fails if the source is too old for the key, and gives Vault its own number for the type. */
static RESULT fit_to_source(const Item *item, const Key *key, Json *policy)
{
    if (key->type->family == FAMILY_EXTERNAL)
        GUARD(item_require_openbao(item, 7, "external keys"));
    if (key->type->backup_code == OPENBAO_TYPE_XCHACHA)
        GUARD(item_require_openbao(item, 0, "keys of its type"));
    if (key->is_soft_deleted)
        GUARD(item_require_openbao(item, 0, "soft deletion"));
    BaoVersion source = {0};
    if (key->type->family == FAMILY_HMAC)
        GUARD(item_source_version(item, &source));
    if (source.is_vault)
        json_set_int(policy, "type", VAULT_TYPE_HMAC);
    return OK;
}

static bool is_wrapping_key(const Item *item)
{
    return str_eq(item->name, WRAPPING_KEY_NAME);
}

static void set_path(Item *item)
{
    item->path = is_wrapping_key(item) ? STR("wrapping_key") : str_concat(item->arena, STR("keys/"), item->name);
}

/* From OpenBao */

static RESULT read_backup(Item *item, Backup *out)
{
    Arena *arena = item->arena;
    set_path(item);
    const Json *row = NULL;
    const Json *archive = NULL;
    GUARD(item_json(item, &row));
    GUARD(item_read_json(item, str_concat(arena, STR(ARCHIVE_ROWS), item->name), &archive));
    Json *policy = json_copy_object(arena, row);
    GUARD(type_from_source(item, policy));
    if (json_get_int(policy, "min_decryption_version") == 0) /* as OpenBao does when it loads the key */
        json_set_int(policy, "min_decryption_version", 1);
    GUARD(backup_read(arena, policy, archive, out));
    out->key.name = item->name;
    if (is_wrapping_key(item))
        out->key = byok_wrapping_key_settings();
    else
        ENSURE(route_is_name(item->name), ERR_INVALID, "its name is not one that a path can have");
    return OK;
}

static RESULT remove_key(Item *item)
{
    const Key *key = NULL;
    GUARD(key_find(item->view, item->name, &key));
    return key != NULL ? key_delete(item->view, item->mount, key) : OK;
}

static RESULT convert_key(Item *item)
{
    Backup backup;
    GUARD(read_backup(item, &backup));
    if (is_wrapping_key(item))
        return backup_save_versions(item->view, &backup);
    GUARD(remove_key(item));
    GUARD(key_assign_id(item->arena, &backup.key));
    GUARD(backup_save_versions(item->view, &backup));
    return key_save(item->view, item->mount, &backup.key);
}

/* Sets `out` to NULL if Coffer has no such key. */
static RESULT find_key(const Item *item, const Key **out)
{
    if (!is_wrapping_key(item))
        return key_find(item->view, item->name, out);
    Key *key = ARENA_NEW(item->arena, Key);
    ENSURE_ALLOCATED(key);
    *key = byok_wrapping_key_settings();
    bool exists = false;
    GUARD(key_version_exists(item->view, key->id, 1, &exists));
    *out = exists ? key : NULL;
    return OK;
}

static const Json *describe_settings(Arena *arena, const Key *key)
{
    Json *settings = json_new_object(arena);
    backup_write_settings(key, settings);
    return settings;
}

static RESULT verify_version(const Item *item, const Backup *backup, const Key *key, int64_t number)
{
    Arena *arena = item->arena;
    KeyVersion source;
    const KeyVersion *stored = NULL;
    GUARD(backup_read_version(arena, backup, number, &source));
    GUARD(key_version(item->view, key, number, &stored));
    GUARD(item_expect_int("the time", source.created, stored->created));
    GUARD(item_expect_str("the key", source.secret, stored->secret));
    GUARD(item_expect_str("the public key", source.public_key, stored->public_key));
    GUARD(item_expect_str("the external key", source.external_ref, stored->external_ref));
    /* A version that has no key for HMACs is given a random one. */
    if (json_get_str(backup->entries[number - key_oldest(key)], "hmac_key").len > 0)
        GUARD(item_expect_str("the key for HMACs", source.hmac_key, stored->hmac_key));
    return item_expect("the certificate chain", key_certificates_to_json(arena, &source),
                       key_certificates_to_json(arena, stored));
}

static RESULT verify_key(Item *item)
{
    Backup backup;
    const Key *key = NULL;
    GUARD(read_backup(item, &backup));
    GUARD(find_key(item, &key));
    ENSURE(key != NULL, ERR_INVALID, "the key is absent");
    GUARD(item_expect("the key", describe_settings(item->arena, &backup.key), describe_settings(item->arena, key)));
    GUARD(arena_check(item->arena));
    for (int64_t number = key_oldest(key); number <= key_newest(key); number++)
        GUARD(error_context(verify_version(item, &backup, key, number), "version %lld", (long long)number));
    return OK;
}

/* Back to OpenBao */

static RESULT delete_rows(Item *item)
{
    GUARD(item_delete(item, str_concat(item->arena, STR(ARCHIVE_ROWS), item->name)));
    return item_delete(item, item->row);
}

static RESULT write_new_key(Item *item, UNUSED void *context)
{
    Arena *arena = item->arena;
    set_path(item);
    const Str row_name = str_concat(arena, STR(POLICY_ROWS), item->name);
    bool has_row = false;
    const Key *key = NULL;
    GUARD(find_key(item, &key));
    if (key != NULL)
        GUARD(item_has_row(item, row_name, &has_row));
    if (key != NULL && !is_wrapping_key(item))
        item_note(item, "The use counts and surveys of transit keys stay with Coffer");
    if (has_row || key == NULL)
        return OK;
    if (key->has_staged)
        item_report(item, item->path, "version %lld is staged, and OpenBao would encrypt with it: promote it first",
                    (long long)key_newest(key));
    Json *policy = json_new_object(arena);
    Json *archive = json_new_object(arena);
    GUARD(backup_write(item->view, key, policy, archive));
    json_set_str(policy, "name", item->name);
    GUARD(fit_to_source(item, key, policy));
    GUARD(item_write_json(item, row_name, policy));
    return item_write_json(item, str_concat(arena, STR(ARCHIVE_ROWS), item->name), archive);
}

static RESULT write_new_keys(Item *scope)
{
    Item wrapping_key = *scope;
    wrapping_key.name = WRAPPING_KEY_NAME;
    GUARD(write_new_key(&wrapping_key, NULL));
    return item_each_record(scope, scope->view, TRANSIT_KEYS_FOLDER, write_new_key, NULL);
}

const Kind TRANSIT_KEY_KIND = {
    .name = "transit keys",
    .mount_type = "transit",
    .rows = POLICY_ROWS,
    .parts = {ARCHIVE_ROWS},
    .convert = convert_key,
    .verify = verify_key,
    .remove = remove_key,
    .write_back = delete_rows,
    .write_new = write_new_keys,
};

/* The mount's settings: `config/keys` and `config/cache`, which are the same in both servers. */

static RESULT copy_settings(const Item *item, const Json *from, Json *out)
{
    ENSURE(str_is(item->name, "keys") || str_is(item->name, "cache"), ERR_INVALID, "Coffer has no such setting");
    if (str_is(item->name, "keys"))
        json_set_bool(out, "disable_upsert", json_get_bool(from, "disable_upsert"));
    else
        json_set_int(out, "size", json_get_int(from, "size"));
    return OK;
}

static const PlainRecords SETTINGS = {"config/", "config/", "config/", &FLAT_JSON_RECORD, copy_settings, copy_settings};

PLAIN_KIND(TRANSIT_SETTINGS_KIND, SETTINGS, .mount_type = "transit", .rows = "config/");
