/* The records of a key's versions. */
#include "base/encoding.h"
#include "engines/transit/keys/key_pair.h"

#define KEY_ID_LENGTH 22
#define VERSIONS_ON_A_LOOP 32
#define MAX_BYTES_FOR_ALL_VERSIONS ((size_t)32 << 20)
#define FINGERPRINT_LABEL STR("coffer transit fingerprint:")

Str key_version_name(Arena *arena, int64_t number)
{
    return str_format(arena, "%lld", (long long)number);
}

const Json *key_certificates_to_json(Arena *arena, const KeyVersion *version)
{
    Json *list = json_new_array(arena);
    STRLIST_EACH (certificate, version->certificates)
        json_push(list, json_new_str(arena, base64_encode(arena, *certificate, BASE64_STANDARD)));
    return list;
}

bool key_certificates_from_json(Arena *arena, const Json *list, KeyVersion *version)
{
    JSON_EACH_ITEM (item, list) {
        Str certificate;
        if (!base64_decode(arena, json_as_str(item), BASE64_STANDARD, &certificate))
            return false;
        strlist_add(arena, &version->certificates, certificate);
    }
    return true;
}

static RESULT parse_pair(Arena *arena, KeyVersion *version)
{
    const Result parsed = version->secret.len > 0 ? pair_parse_private(arena, version->secret, &version->pair)
                                                  : pair_parse_public(arena, version->public_key, &version->pair);
    ENSURE(!failed(parsed), ERR_INTERNAL, "a stored key cannot be parsed");
    return OK;
}

static RESULT decode_bytes(Arena *arena, const Json *value, Str *out)
{
    ENSURE(base64_decode(arena, json_as_str(value), BASE64_STANDARD, out), ERR_INTERNAL, "a stored key is damaged");
    return OK;
}

static RESULT decode_version(Arena *arena, const Json *document, const void **out)
{
    KeyVersion *version = ARENA_NEW(arena, KeyVersion);
    ENSURE_ALLOCATED(version);
    version->number = json_get_int(document, "number");
    version->created = json_get_int(document, "created");
    version->promoted = json_get_int(document, "promoted");
    version->external_ref = json_get_str(document, "external_ref");
    GUARD(decode_bytes(arena, json_get(document, "secret"), &version->secret));
    GUARD(decode_bytes(arena, json_get(document, "public_key"), &version->public_key));
    GUARD(decode_bytes(arena, json_get(document, "hmac_key"), &version->hmac_key));
    ENSURE(key_certificates_from_json(arena, json_get(document, "certificates"), version), ERR_INTERNAL,
           "a stored certificate is damaged");
    *out = version;
    return version->public_key.len > 0 ? parse_pair(arena, version) : OK;
}

static const RecordType VERSION_RECORD = {.decode = decode_version, .flat = true};

static Str numbered_name(Arena *arena, Str folder, Str key_id, int64_t number)
{
    Buf name = buf_new(arena);
    buf_add(&name, folder);
    buf_add(&name, key_id);
    buf_add_byte(&name, '/');
    buf_add_int(&name, number);
    return buf_str(&name);
}

static Str record_name(View view, Str key_id, int64_t number)
{
    return numbered_name(txn_arena(view.txn), STR("versions/"), key_id, number);
}

Str key_counts_record(Arena *arena, Str key_id, int64_t number)
{
    return numbered_name(arena, STR("counts/"), key_id, number);
}

/* The ciphers do not check the sizes of their keys, so a stored version is checked here. */
static bool is_of_type(const KeyVersion *version, const KeyType *type)
{
    if (key_type_is_asymmetric(type))
        return version->pair != NULL && pair_fits(version->pair, type) && version->public_key.len > ED25519_KEY_SIZE;
    return type->family == FAMILY_EXTERNAL || !failed(key_check_secret(type, version->secret));
}

Result key_version(View view, const Key *key, int64_t number, const KeyVersion **out)
{
    GUARD(VIEW_GET(view, &VERSION_RECORD, record_name(view, key->id, number), out));
    ENSURE(*out != NULL, ERR_INTERNAL, "a version of the key is missing from storage");
    ENSURE((*out)->number == number && is_of_type(*out, key->type), ERR_INTERNAL, "a stored key is damaged");
    return OK;
}

Result key_version_exists(View view, Str key_id, int64_t number, bool *out)
{
    const KeyVersion *version = NULL;
    GUARD(VIEW_GET(view, &VERSION_RECORD, record_name(view, key_id, number), &version));
    *out = version != NULL;
    return OK;
}

Result key_version_save(View view, const Key *key, const KeyVersion *version)
{
    Arena *arena = txn_arena(view.txn);
    Json *document = json_new_object(arena);
    json_set_int(document, "number", version->number);
    json_set_int(document, "created", version->created);
    json_set_int(document, "promoted", version->promoted);
    json_set_str(document, "secret", base64_encode(arena, version->secret, BASE64_STANDARD));
    json_set_str(document, "public_key", base64_encode(arena, version->public_key, BASE64_STANDARD));
    json_set_str(document, "hmac_key", base64_encode(arena, version->hmac_key, BASE64_STANDARD));
    if (version->external_ref.len > 0)
        json_set_str(document, "external_ref", version->external_ref);
    json_set(document, "certificates", key_certificates_to_json(arena, version));
    return view_put(view, &VERSION_RECORD, record_name(view, key->id, version->number), document);
}

Result key_drop_versions(View view, const Key *key, int64_t number)
{
    for (int64_t dropped = key_oldest(key); dropped < number; dropped++) {
        GUARD(view_delete(view, &VERSION_RECORD, record_name(view, key->id, dropped)));
        GUARD(view_delete(view, &FLAT_JSON_RECORD, key_counts_record(txn_arena(view.txn), key->id, dropped)));
    }
    return OK;
}

Result key_expect_versions(View view, int64_t count)
{
    return count > VERSIONS_ON_A_LOOP ? txn_require_blocking(view.txn) : OK;
}

Result key_admit_input(int64_t count, size_t bytes)
{
    ENSURE(count <= 1 || bytes <= MAX_BYTES_FOR_ALL_VERSIONS / (size_t)count, ERR_INVALID,
           "the input, taken once for each version of the key, has more than %zu bytes", MAX_BYTES_FOR_ALL_VERSIONS);
    return OK;
}

Result key_assign_id(Arena *arena, Key *key)
{
    return random_base62(arena, KEY_ID_LENGTH, &key->id);
}

static RESULT require_none_staged(const Key *key)
{
    ENSURE(!key->has_staged, ERR_INVALID, "version %lld is staged: promote it first", (long long)key_newest(key));
    return OK;
}

Result key_add_version(View view, Key *key, KeyVersion *version, bool is_staged)
{
    Arena *arena = txn_arena(view.txn);
    GUARD(require_none_staged(key));
    if (key->latest == 0) {
        GUARD(key_assign_id(arena, key));
        key->min_decryption = 1;
    }
    version->hmac_key = version->secret;
    if (key->type->family != FAMILY_HMAC)
        GUARD(random_str(arena, SHA256_SIZE, &version->hmac_key));
    version->number = key->latest + 1;
    version->created = txn_now(view.txn);
    version->promoted = is_staged ? 0 : version->created;
    key->has_staged = is_staged;
    if (!is_staged)
        key->latest = version->number;
    return key_version_save(view, key, version);
}

Result key_generate_version(View view, Key *key, bool is_staged)
{
    KeyVersion version = {0};
    GUARD(require_none_staged(key));
    GUARD(txn_require_blocking(view.txn));
    GUARD(key->type->operations->generate(view.txn, key, &version));
    return key_add_version(view, key, &version, is_staged);
}

Result key_fingerprint(Arena *arena, const KeyVersion *version, Str *out)
{
    const bool is_public = version->public_key.len > 0;
    const Str material = version->external_ref.len > 0 ? version->external_ref : version->secret;
    uint8_t sum[SHA256_SIZE];
    GUARD(sha256(is_public ? version->public_key : str_concat(arena, FINGERPRINT_LABEL, material), sum));
    *out = hex_encode(arena, str_bytes(sum, sizeof sum));
    return OK;
}
