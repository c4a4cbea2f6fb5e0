/*
 * KV secrets. In version 1 a row has the secret's name and holds its data. In version 2 a secret is a row of metadata
 * under an encrypted name, and a row for each version under a salted one.
 */
#include "base/crypto/openssl_scope.h"
#include "base/encoding.h"
#include "engines/kv/secret.h"
#include "engines/transit/backup_format.h"
#include "takeover/format/go_json.h"
#include "takeover/format/protobuf.h"
#include "takeover/kinds/kinds.h"

#define METADATA_ROWS "+/metadata/"
#define VERSION_ROWS "+/versions/"
#define SALT_ROW "+/salt"
#define NAMES_KEY_ROW "+/policy/metadata"
#define NAMES_ARCHIVE_ROW "+/archive/metadata"
#define UPGRADE_ROW "+/upgrading"
#define CONFIG_ROW "+/config"

#define VERSION_FOLDER_DIGITS 3
#define BASE62_DIGITS "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

/* A secret with the data of each of its versions; NULL for one that is destroyed. */
typedef struct {
    KvSecret secret;
    const Json **data;
} WholeSecret;

/* What the engine's record functions need of a request. */
static Request request_of(const Item *item)
{
    return (Request){.arena = item->arena,
                     .txn = item->txn,
                     .now = txn_now(item->txn),
                     .ns = item->ns,
                     .mount = item->mount,
                     .storage = item->view};
}

static RESULT check_path(Str path)
{
    ENSURE(path.len > 0 && path.ptr[0] != '/' && str_find(path, STR("//")) == STR_NOT_FOUND, ERR_INVALID,
           "its name has an empty segment, so no request could reach it");
    return OK;
}

/* Leaves `out->data` NULL if Coffer has no such secret. */
static RESULT load_secret(const Item *item, Str path, WholeSecret *out)
{
    const Request request = request_of(item);
    const KvSecret *secret = NULL;
    *out = (WholeSecret){0};
    GUARD(kv_secret_get(&request, path, &secret));
    if (secret == NULL)
        return OK;
    *out = (WholeSecret){*secret, ARENA_ARRAY(item->arena, const Json *, secret->version_count + 1)};
    ENSURE_ALLOCATED(out->data);
    for (size_t i = 0; i < secret->version_count; i++) {
        if (!secret->versions[i].destroyed)
            GUARD(kv_secret_data(&request, path, secret, kv_secret_first_version(secret) + (int64_t)i, &out->data[i]));
    }
    return OK;
}

/* Names no member, since the keys of a secret may be secret too. */
static RESULT expect_data(const Json *in_openbao, const Json *in_coffer)
{
    ENSURE(json_same(in_openbao, in_coffer), ERR_INVALID, "the data differs");
    return OK;
}

/* Version 1 */

static RESULT convert_v1(Item *item)
{
    const Request request = request_of(item);
    const Json *data = NULL;
    GUARD(check_path(item->name));
    GUARD(item_json(item, &data));
    const KvSecret secret = kv_secret_unversioned(&request, data);
    GUARD(arena_check(item->arena));
    return kv_secret_put(&request, item->name, &secret);
}

static RESULT verify_v1(Item *item)
{
    const Json *data = NULL;
    WholeSecret stored;
    GUARD(item_json(item, &data));
    GUARD(load_secret(item, item->name, &stored));
    ENSURE(stored.data != NULL, ERR_INVALID, "the secret is absent");
    return expect_data(data, stored.secret.data);
}

static RESULT remove_v1(Item *item)
{
    const Request request = request_of(item);
    return kv_secret_delete(&request, item->name);
}

static RESULT write_new_v1_secret(Item *item, UNUSED void *context)
{
    bool has_row = false;
    WholeSecret stored;
    GUARD(item_has_row(item, item->name, &has_row));
    if (has_row)
        return OK;
    GUARD(load_secret(item, item->name, &stored));
    return item_write_json(item, item->name, stored.secret.data);
}

static RESULT write_new_v1(Item *scope)
{
    return item_each_record(scope, scope->view, KV_SECRETS_FOLDER, write_new_v1_secret, NULL);
}

const Kind KV1_KIND = {
    .name = "KV version 1 secrets",
    .mount_type = "kv",
    .rows = "",
    .convert = convert_v1,
    .verify = verify_v1,
    .remove = remove_v1,
    .write_new = write_new_v1,
};

/* Version 2: the names of rows */

/* What "+/" stands for. */
static Str v2_folder(const Item *item)
{
    return str_concat(item->arena, json_get_str(item->mount_entry, "backend_aware_uuid"), STR("/"));
}

static RESULT load_salt(const Item *item, Arena *lasting, void **out)
{
    Row row;
    GUARD(item_read(item, STR(SALT_ROW), &row));
    ENSURE(row.present, ERR_INVALID, "the mount's salt is missing");
    Str *salt = *out = ARENA_NEW(lasting, Str);
    ENSURE_ALLOCATED(salt);
    *salt = str_copy(lasting, row.value);
    return arena_check(lasting);
}

static RESULT version_row(Arena *arena, Str salt, Str name, uint64_t number, Str *out)
{
    uint8_t sum[SHA256_SIZE];
    GUARD(sha256(
        str_concat(arena, str_concat(arena, salt, name), str_format(arena, "|%llu", (unsigned long long)number)), sum));
    const Str hex = hex_encode(arena, str_bytes(sum, sizeof sum));
    *out = str_format(arena, VERSION_ROWS "%.*s/%.*s", STR_ARG(str_slice(hex, 0, VERSION_FOLDER_DIGITS)),
                      STR_ARG(str_from(hex, VERSION_FOLDER_DIGITS)));
    return arena_check(arena);
}

/* Names are encrypted with a convergent transit key that the mount keeps for itself. */
static Key names_key(void)
{
    return (Key){.type = key_type_named(STR(DEFAULT_KEY_TYPE)), .kdf = KDF_HKDF, .is_convergent = true};
}

static RESULT load_names_key(const Item *item, Arena *lasting, void **out)
{
    const Json *policy = NULL;
    GUARD(item_read_json(item, STR(NAMES_KEY_ROW), &policy));
    const Json *entry = json_get(json_get(policy, "keys"), "1");
    ENSURE(json_get_int(policy, "latest_version") == 1 &&
               json_get_int(entry, "convergent_version") == CONVERGENT_SCHEME,
           ERR_INVALID, "the key for the mount's names is missing, or of a scheme that Coffer lacks");
    const Key key = names_key();
    KeyVersion *version = *out = ARENA_NEW(lasting, KeyVersion);
    ENSURE_ALLOCATED(version);
    return backup_entry_read(lasting, &key, entry, version);
}

/* The bytes as one number. */
static RESULT add_base62(Buf *out, Str bytes)
{
    SCOPED(BN_free) BIGNUM *number = BN_bin2bn(str_data(bytes), (int)bytes.len, NULL);
    ENSURE_ALLOCATED(number);
    Buf reversed = buf_new(out->arena);
    while (!BN_is_zero(number))
        buf_add_byte(&reversed, BASE62_DIGITS[BN_div_word(number, sizeof BASE62_DIGITS - 1)]);
    for (size_t i = reversed.len; i > 0; i--)
        buf_add_byte(out, reversed.ptr[i - 1]);
    return OK;
}

/* Each segment is encrypted under a key that is derived from the segments before it. */
static RESULT metadata_row(const Item *item, Str path, Str *out)
{
    Arena *arena = item->arena;
    void *version = NULL;
    GUARD(item_memo(item, load_names_key, &version));
    const Request request = request_of(item);
    const Key key = names_key();
    KeyUse use = {&request, &key, version, str_concat(arena, v2_folder(item), STR("metadata"))};
    Buf row = buf_new(arena);
    buf_add(&row, str_without_suffix(STR(METADATA_ROWS), STR("/")));
    for (Str segment; str_next(&path, '/', &segment);) {
        Str sealed;
        GUARD(key.type->operations->encrypt(&use, segment, &sealed));
        buf_add_byte(&row, '/');
        GUARD(add_base62(&row, str_concat(arena, STR("1:"), base64_encode(arena, sealed, BASE64_STANDARD))));
        use.context = str_concat(arena, str_concat(arena, use.context, STR("/")), segment);
    }
    *out = buf_str(&row);
    return arena_check(arena);
}

/* Version 2: from OpenBao */

/* `path` is the secret's name without the final slash that it may have been created with. */
static RESULT decode_metadata(Item *item, Bao__KvMetadata **out, Str *path)
{
    GUARD(PROTO_DECODE(item->arena, kv_metadata, item->value, out));
    *path = str_trim_byte(proto_str((*out)->name), '/');
    item->path = str_concat(item->arena, STR("data/"), *path);
    return OK;
}

static RESULT read_version_data(const Item *item, Str name, uint64_t number, const Json **out)
{
    void *salt = NULL;
    Str row_name;
    Row row;
    GUARD(item_memo(item, load_salt, &salt));
    GUARD(version_row(item->arena, *(const Str *)salt, name, number, &row_name));
    GUARD(item_read(item, row_name, &row));
    /* A version is filed under the name as the request that wrote it spelt it. */
    if (!row.present && str_ends(name, STR("/")))
        return read_version_data(item, str_trim_byte(name, '/'), number, out);
    ENSURE(row.present, ERR_INVALID, "its row %s is missing", str_without_prefix(row_name, STR("+/")).ptr);
    Bao__KvVersion *version = NULL;
    GUARD(PROTO_DECODE(item->arena, kv_version, row.value, &version));
    return json_parse(item->arena, proto_str(version->data), NULL, out);
}

static RESULT read_versions(const Item *item, const Bao__KvMetadata *metadata, WholeSecret *whole)
{
    const size_t count = metadata->n_versions;
    ENSURE(metadata->current_version <= INT32_MAX && count <= metadata->current_version &&
               (count > 0 || metadata->current_version == 0),
           ERR_INVALID, "its versions do not fit together");
    KvVersion *versions = ARENA_ARRAY(item->arena, KvVersion, count + 1);
    bool *is_seen = ARENA_ARRAY(item->arena, bool, count + 1);
    whole->data = ARENA_ARRAY(item->arena, const Json *, count + 1);
    GUARD(arena_check(item->arena));
    whole->secret.versions = versions;
    whole->secret.version_count = count;
    for (size_t i = 0; i < count; i++) {
        const uint64_t number = metadata->versions[i]->number;
        const Bao__KvVersionState *state = metadata->versions[i]->state;
        const uint64_t at = number - (metadata->current_version - count + 1);
        ENSURE(at < count && !is_seen[at] && state != NULL, ERR_INVALID, "its versions do not fit together");
        is_seen[at] = true;
        const Time deleted_at = proto_time(state->deleted);
        versions[at] = (KvVersion){.created_at = proto_time(state->created),
                                   .deleted_at = deleted_at,
                                   .deleted = deleted_at != 0 && deleted_at <= txn_now(item->txn),
                                   .destroyed = state->destroyed};
        if (!state->destroyed)
            GUARD(error_context(read_version_data(item, proto_str(metadata->name), number, &whole->data[at]),
                                "version %llu", (unsigned long long)number));
    }
    return OK;
}

static RESULT read_secret(Item *item, Str *path, WholeSecret *out)
{
    Bao__KvMetadata *metadata = NULL;
    GUARD(decode_metadata(item, &metadata, path));
    GUARD(check_path(*path));
    out->secret = (KvSecret){
        .created_at = proto_time(metadata->created),
        .updated_at = proto_time(metadata->updated),
        .current_version = (int64_t)metadata->current_version,
        .oldest_version = (int64_t)metadata->oldest_version,
        .metadata_version = (int64_t)metadata->metadata_version,
        .settings = {metadata->max_versions, proto_time(metadata->delete_version_after), metadata->cas_required,
                     metadata->metadata_cas_required},
    };
    if (metadata->n_custom_metadata > 0)
        out->secret.custom_metadata = proto_map(item->arena, metadata->custom_metadata, metadata->n_custom_metadata);
    return read_versions(item, metadata, out);
}

static RESULT convert_v2(Item *item)
{
    const Request request = request_of(item);
    Str path;
    WholeSecret whole;
    GUARD(read_secret(item, &path, &whole));
    item_count(item, "KV versions", whole.secret.version_count);
    return kv_secret_replace(&request, path, &whole.secret, whole.data);
}

/* All that can change, but for the data. */
static const Json *describe(Arena *arena, const KvSecret *secret)
{
    Json *description = json_new_object(arena);
    json_set_int(description, "created_time", secret->created_at);
    json_set_int(description, "updated_time", secret->updated_at);
    json_set_int(description, "current_version", secret->current_version);
    json_set_int(description, "oldest_version", secret->oldest_version);
    json_set_int(description, "current_metadata_version", secret->metadata_version);
    json_set(description, "custom_metadata", secret->custom_metadata);
    kv_settings_encode(secret->settings, description);
    kv_limits_encode(secret->limits, description);
    Json *versions = json_new_array(arena);
    json_set(description, "versions", versions);
    for (size_t i = 0; i < secret->version_count; i++) {
        Json *version = json_new_object(arena);
        json_set_int(version, "created_time", secret->versions[i].created_at);
        json_set_int(version, "deletion_time", secret->versions[i].deleted_at);
        json_set_bool(version, "destroyed", secret->versions[i].destroyed);
        kv_limits_encode(secret->versions[i].limits, version);
        json_push(versions, version);
    }
    return description;
}

static RESULT verify_v2(Item *item)
{
    Str path;
    WholeSecret source;
    WholeSecret stored;
    GUARD(read_secret(item, &path, &source));
    GUARD(load_secret(item, path, &stored));
    ENSURE(stored.data != NULL, ERR_INVALID, "the secret is absent");
    GUARD(item_expect("the metadata", describe(item->arena, &source.secret), describe(item->arena, &stored.secret)));
    GUARD(arena_check(item->arena));
    for (size_t i = 0; i < source.secret.version_count; i++)
        GUARD(expect_data(source.data[i], stored.data[i]));
    return OK;
}

static RESULT remove_v2(Item *item)
{
    const Request request = request_of(item);
    Bao__KvMetadata *metadata = NULL;
    Str path;
    GUARD(decode_metadata(item, &metadata, &path));
    return kv_secret_delete(&request, path);
}

/* Version 2: back to OpenBao */

static RESULT delete_v2_rows(Item *item)
{
    Bao__KvMetadata *metadata = NULL;
    Str path;
    Row salt;
    GUARD(decode_metadata(item, &metadata, &path));
    GUARD(item_read(item, STR(SALT_ROW), &salt));
    for (size_t i = 0; salt.present && i < metadata->n_versions; i++) {
        const Str spellings[] = {path, proto_str(metadata->name)};
        for (size_t j = 0; j < (str_eq(spellings[0], spellings[1]) ? 1 : COUNT_OF(spellings)); j++) {
            Str row;
            GUARD(version_row(item->arena, salt.value, spellings[j], metadata->versions[i]->number, &row));
            GUARD(item_delete(item, row));
        }
    }
    return item_delete(item, item->row);
}

static RESULT read_or_create_salt(const Item *item, Str *out)
{
    Row row;
    GUARD(item_read(item, STR(SALT_ROW), &row));
    *out = row.value;
    if (row.present)
        return OK;
    GUARD(random_uuid(item->arena, out));
    return item_write(item, STR(SALT_ROW), *out);
}

static RESULT write_message(const Item *item, Str row, const ProtobufCMessage *message)
{
    const Str bytes = proto_encode(item->arena, message);
    GUARD(arena_check(item->arena));
    return item_write(item, row, bytes);
}

/* Writes the row of one version, and adds the version to the metadata. */
static RESULT write_version(const Item *item, Str salt, const WholeSecret *whole, Bao__KvMetadata *metadata)
{
    Arena *arena = item->arena;
    const size_t at = metadata->n_versions;
    const KvVersion *version = &whole->secret.versions[at];
    Bao__KvNumberedVersion *numbered = PROTO_NEW(arena, Bao__KvNumberedVersion, kv_numbered_version);
    Bao__KvVersionState *state = PROTO_NEW(arena, Bao__KvVersionState, kv_version_state);
    GUARD(arena_check(arena));
    state->created = proto_new_time(arena, version->created_at);
    state->deleted = proto_new_time(arena, version->deleted_at);
    state->destroyed = version->destroyed;
    numbered->number = (uint64_t)kv_secret_first_version(&whole->secret) + at;
    numbered->state = state;
    metadata->versions[metadata->n_versions++] = numbered;
    if (version->destroyed)
        return OK;

    Bao__KvVersion content = BAO__KV_VERSION__INIT;
    content.data = proto_bytes(json_to_text(arena, whole->data[at]));
    content.created = state->created;
    Str row;
    GUARD(version_row(arena, salt, proto_str(metadata->name), numbered->number, &row));
    return write_message(item, row, &content.base);
}

static bool sets_a_limit(KvLimits limits)
{
    return limits.expires_at != 0 || limits.max_reads != 0;
}

static bool has_read_limits(const KvSecret *secret)
{
    bool has_any = sets_a_limit(secret->limits);
    for (size_t i = 0; i < secret->version_count; i++)
        has_any |= sets_a_limit(secret->versions[i].limits);
    return has_any;
}

static RESULT write_secret(const Item *item, Str row, const WholeSecret *whole)
{
    Arena *arena = item->arena;
    const KvSecret *secret = &whole->secret;
    Bao__KvMetadata metadata = BAO__KV_METADATA__INIT;
    metadata.name = proto_bytes(item->name);
    metadata.current_version = (uint64_t)secret->current_version;
    metadata.oldest_version = (uint64_t)secret->oldest_version;
    metadata.metadata_version = (uint64_t)secret->metadata_version;
    metadata.created = proto_new_time(arena, secret->created_at);
    metadata.updated = proto_new_time(arena, secret->updated_at);
    metadata.max_versions = (uint32_t)secret->settings.max_versions;
    metadata.delete_version_after = proto_new_time(arena, secret->settings.delete_version_after);
    metadata.cas_required = secret->settings.cas_required;
    metadata.metadata_cas_required = secret->settings.metadata_cas_required;
    metadata.custom_metadata = proto_new_map(arena, secret->custom_metadata, &metadata.n_custom_metadata);
    metadata.versions = ARENA_ARRAY(arena, Bao__KvNumberedVersion *, secret->version_count + 1);
    ENSURE_ALLOCATED(metadata.versions);
    Str salt;
    GUARD(read_or_create_salt(item, &salt));
    while (metadata.n_versions < secret->version_count)
        GUARD(write_version(item, salt, whole, &metadata));
    return write_message(item, row, &metadata.base);
}

static RESULT write_new_v2_secret(Item *item, UNUSED void *context)
{
    item->path = str_concat(item->arena, STR("data/"), item->name);
    Str row_name;
    bool has_row = false;
    GUARD(metadata_row(item, item->name, &row_name));
    GUARD(item_has_row(item, row_name, &has_row));
    if (has_row)
        return OK;
    WholeSecret whole;
    GUARD(load_secret(item, item->name, &whole));
    ENSURE(!has_read_limits(&whole.secret), ERR_INVALID, "it has expires_at or max_reads, which OpenBao lacks");
    return write_secret(item, row_name, &whole);
}

static RESULT create_names_key(const Item *scope)
{
    Arena *arena = scope->arena;
    Key key = names_key();
    key.name = STR("metadata");
    key.latest = key.min_decryption = 1;
    KeyVersion version = {.created = txn_now(scope->txn)};
    const Json *entry = NULL;
    GUARD(key.type->operations->generate(scope->txn, &key, &version));
    GUARD(random_str(arena, SHA256_SIZE, &version.hmac_key));
    GUARD(backup_entry_write(arena, &key, &version, &entry));

    Json *policy = json_new_object(arena);
    backup_write_settings(&key, policy);
    json_set_str(policy, "version_template", STR("{{version}}:"));
    json_set_str(policy, "storage_prefix", v2_folder(scope));
    json_set(json_set_object(policy, "keys"), "1", entry);
    Json *archive = json_new_object(arena);
    Json *archived = json_new_array(arena);
    json_push(archived, json_new_object(arena)); /* version 0 */
    json_push(archived, entry);
    json_set(archive, "keys", archived);
    GUARD(item_write_json(scope, STR(NAMES_KEY_ROW), policy));
    return item_write_json(scope, STR(NAMES_ARCHIVE_ROW), archive);
}

typedef struct {
    Arena *arena;
    Str v2_folder;
    StrList names;
} V1Rows;

static RESULT collect_v1_row(Item *row, void *context)
{
    V1Rows *found = context;
    if (!str_starts(row->name, found->v2_folder))
        strlist_add(found->arena, &found->names, str_copy(found->arena, row->name));
    return arena_check(found->arena);
}

/* For a mount that is new, or that Coffer has upgraded: OpenBao would put its version 1 rows over the newer data. */
static RESULT finish_upgrade(const Item *scope)
{
    Arena *arena = scope->arena;
    Row row;
    Bao__KvUpgrade *upgrade = NULL;
    GUARD(item_read(scope, STR(UPGRADE_ROW), &row));
    GUARD(PROTO_DECODE(arena, kv_upgrade, row.present ? row.value : STR_EMPTY, &upgrade));
    if (upgrade->done)
        return OK;
    V1Rows old = {arena, v2_folder(scope)};
    GUARD(item_each_row(scope, STR_EMPTY, collect_v1_row, &old));
    STRLIST_EACH (name, old.names)
        GUARD(item_delete(scope, *name));
    upgrade->started = proto_new_time(arena, txn_now(scope->txn));
    upgrade->done = true;
    return write_message(scope, STR(UPGRADE_ROW), &upgrade->base);
}

static RESULT write_new_v2(Item *scope)
{
    Row key;
    GUARD(finish_upgrade(scope));
    GUARD(item_read(scope, STR(NAMES_KEY_ROW), &key));
    if (!key.present)
        GUARD(create_names_key(scope));
    return item_each_record(scope, scope->view, KV_SECRETS_FOLDER, write_new_v2_secret, NULL);
}

const Kind KV2_KIND = {
    .name = "KV version 2 secrets",
    .mount_type = "kv-v2",
    .rows = METADATA_ROWS,
    .parts = {VERSION_ROWS, SALT_ROW, NAMES_KEY_ROW, NAMES_ARCHIVE_ROW, UPGRADE_ROW},
    .convert = convert_v2,
    .verify = verify_v2,
    .remove = remove_v2,
    .write_back = delete_v2_rows,
    .write_new = write_new_v2,
};

/* Version 2: the mount's settings */

static RESULT read_settings(Item *item, KvSettings *out)
{
    item->path = STR("config");
    Bao__KvConfig *config = NULL;
    GUARD(PROTO_DECODE(item->arena, kv_config, item->value, &config));
    *out = (KvSettings){config->max_versions, proto_time(config->delete_version_after), config->cas_required,
                        config->metadata_cas_required};
    return OK;
}

static Json *describe_settings(Arena *arena, KvSettings settings)
{
    Json *description = json_new_object(arena);
    kv_settings_encode(settings, description);
    return description;
}

static RESULT convert_settings(Item *item)
{
    const Request request = request_of(item);
    KvSettings settings;
    GUARD(read_settings(item, &settings));
    return kv_mount_settings_put(&request, settings);
}

static RESULT verify_settings(Item *item)
{
    const Request request = request_of(item);
    KvSettings source;
    KvSettings stored;
    GUARD(read_settings(item, &source));
    GUARD(kv_mount_settings(&request, &stored));
    return item_expect("the configuration", describe_settings(item->arena, source),
                       describe_settings(item->arena, stored));
}

static RESULT write_new_settings(Item *scope)
{
    const Request request = request_of(scope);
    KvSettings settings;
    Row row;
    GUARD(kv_mount_settings(&request, &settings));
    GUARD(item_read(scope, STR(CONFIG_ROW), &row));
    if (row.present || json_count(describe_settings(scope->arena, settings)) == 0)
        return arena_check(scope->arena);
    Bao__KvConfig config = BAO__KV_CONFIG__INIT;
    config.max_versions = (uint32_t)settings.max_versions;
    config.delete_version_after = proto_new_time(scope->arena, settings.delete_version_after);
    config.cas_required = settings.cas_required;
    config.metadata_cas_required = settings.metadata_cas_required;
    return write_message(scope, STR(CONFIG_ROW), &config.base);
}

const Kind KV2_SETTINGS_KIND = {
    .mount_type = "kv-v2",
    .rows = CONFIG_ROW,
    .convert = convert_settings,
    .verify = verify_settings,
    .write_new = write_new_settings,
};
