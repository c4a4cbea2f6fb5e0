/* Keys whose material comes from outside: wrapping_key, import, import_version and derive-key. */
#include "engines/transit/batch.h"
#include "engines/transit/keys/ciphertext_format.h"
#include "engines/transit/keys/derivation.h"
#include "engines/transit/keys/key_pair.h"
#include "engines/transit/keys/key_wrapping.h"
#include "engines/transit/routes.h"

static RESULT read_wrapping_key(Request *request, Response *response)
{
    KeyUse use;
    Str public_key;
    GUARD(byok_wrapping_key(request, &use));
    GUARD(pair_show_public(&use, &public_key));
    json_set_str(response_data(request, response), "public_key", public_key);
    return OK;
}

static RESULT unwrap_ciphertext(const Request *request, Str *out)
{
    const char *hash = NULL;
    KeyUse recipient;
    Str wrapped;
    GUARD(byok_hash(request, "hash_function", &hash));
    GUARD(batch_bytes(request->arena, request->fields, "ciphertext", &wrapped));
    GUARD(byok_wrapping_key(request, &recipient));
    return byok_unwrap(&recipient, hash, wrapped, out);
}

/* An HMAC key takes the size of its newest material. */
static RESULT take_material(const Request *request, Key *key, KeyVersion *out)
{
    Arena *arena = request->arena;
    const bool is_private = field_str(request, "ciphertext").len > 0;
    EVP_PKEY *pair = NULL;
    Str material = field_str(request, "public_key");
    *out = (KeyVersion){0};
    ENSURE_WRAPPED(is_private || material.len > 0, ERR_INVALID, "either ciphertext or public_key is required");
    if (is_private)
        GUARD(error_wrapped(unwrap_ciphertext(request, &material)));
    if (key_type_is_asymmetric(key->type)) {
        GUARD(error_wrapped((is_private ? pair_parse_private : pair_parse_public_pem)(arena, material, &pair)));
        return error_wrapped(pair_into_version(arena, key->type, pair, is_private, out));
    }
    ENSURE_WRAPPED(is_private, ERR_INVALID, "provided type does not support public_key import");
    out->secret = material;
    if (key->type->family == FAMILY_HMAC)
        key->size = (int64_t)material.len;
    return error_wrapped(key_check_secret(key->type, material));
}

static RESULT import_key(Request *request, UNUSED Response *response)
{
    Key key;
    const Key *existing = NULL;
    GUARD(transit_key_from_fields(request, &key));
    key.is_imported = true;
    key.allows_rotation = field_bool(request, "allow_rotation", false);
    if (key.kdf != KDF_NONE)
        key.kdf = field_has(request, "kdf") ? kdf_named(field_str(request, "kdf")) : KDF_COUNTER;
    ENSURE(key.kdf != KDF_NONE || !field_has(request, "kdf"), ERR_INVALID, "kdf requires derived, and must be %s or %s",
           kdf_name(KDF_HKDF), kdf_name(KDF_COUNTER));
    ENSURE_WRAPPED(key.rotation_period == 0 || key.allows_rotation, ERR_INVALID,
                   "allow_rotation must be set to true if auto-rotation is enabled");
    GUARD(key_find(request->storage, key.name, &existing));
    ENSURE_WRAPPED(
        existing == NULL, ERR_INVALID,
        "the import path cannot be used with an existing key; use import-version to rotate an existing imported key");
    KeyVersion version;
    GUARD(take_material(request, &key, &version));
    GUARD(key_check_options(&key));
    GUARD(key_add_version(request->storage, &key, &version, false));
    return key_save(request->storage, request->mount, &key);
}

static RESULT add_new_material(const Request *request, Key *key, KeyVersion *version)
{
    Str fingerprint;
    GUARD(key_fingerprint(request->arena, version, &fingerprint));
    for (int64_t number = key_oldest(key); number <= key_newest(key); number++) {
        const KeyVersion *held = NULL;
        Str other;
        GUARD(key_version(request->storage, key, number, &held));
        GUARD(key_fingerprint(request->arena, held, &other));
        ENSURE(!str_eq(fingerprint, other), ERR_INVALID, "the key already holds this material, as version %lld",
               (long long)number);
    }
    GUARD(key_add_version(request->storage, key, version, field_bool(request, "staged", false)));
    return key_save(request->storage, request->mount, key);
}

static RESULT add_private_half(const Request *request, const Key *key, const KeyVersion *held, const KeyVersion *sent)
{
    ENSURE_WRAPPED(key_type_is_asymmetric(key->type), ERR_INVALID,
                   "provided type does not support importing key versions");
    ENSURE_WRAPPED(sent->secret.len > 0, ERR_INVALID,
                   "cannot add a public key to a key version that already has a public key set");
    ENSURE_WRAPPED(held->secret.len == 0, ERR_INVALID, "the version has its private key already");
    ENSURE_WRAPPED(str_eq(held->public_key, sent->public_key), ERR_INVALID,
                   "cannot import key, key pair does not match");
    ENSURE(!field_bool(request, "staged", false), ERR_INVALID, "only a new version can be staged");
    KeyVersion whole = *held;
    whole.secret = sent->secret;
    return key_version_save(request->storage, key, &whole);
}

static RESULT import_version(Request *request, UNUSED Response *response)
{
    Key key;
    KeyVersion sent;
    const KeyVersion *held = NULL;
    GUARD(transit_usable_key(request, "key not found; to import a new key, use the import/ endpoint", &key));
    ENSURE_WRAPPED(key.is_imported, ERR_INVALID, "the import_version endpoint can only be used with an imported key");
    const int64_t number = field_int(request, "version", key_newest(&key));
    ENSURE(number >= key.min_decryption && number <= key_newest(&key), ERR_INVALID, "no such key version");
    GUARD(key_version(request->storage, &key, number, &held));
    GUARD(take_material(request, &key, &sent));
    const bool completes = held->secret.len == 0 && sent.secret.len > 0 && str_eq(held->public_key, sent.public_key);
    if (completes || field_has(request, "version"))
        return add_private_half(request, &key, held, &sent);
    return add_new_material(request, &key, &sent);
}

static RESULT agree_on_secret(const Request *request, Str *out)
{
    KeyUse base = {request};
    GUARD(key_find(request->storage, field_str(request, "base_key_name"), &base.key));
    ENSURE(base.key != NULL, ERR_INVALID, "specified base key not found");
    GUARD(key_require_usable(base.key));
    const KeyType *type = base.key->type;
    ENSURE(type->family == FAMILY_ECDSA, ERR_INVALID, "base key type %s does not support key agreement", type->name);
    GUARD(ciphertext_choose_version(&base, "key agreement", field_int(request, "base_key_version", 0)));
    ENSURE(base.version->secret.len > 0, ERR_INVALID, "the base key's version has no private key");

    EVP_PKEY *peer = NULL;
    GUARD(pair_parse_public_pem(request->arena, field_str(request, "peer_public_key"), &peer));
    ENSURE_SSL(pair_fits(peer, type), ERR_INVALID, "base private key type %s does not match peer public key curve",
               type->name);
    out->len = (size_t)EVP_PKEY_get_size(peer);
    uint8_t *secret = arena_alloc(request->arena, out->len, 1);
    SCOPED(EVP_PKEY_CTX_free) EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, base.version->pair, NULL);
    ENSURE_SSL(secret != NULL && context != NULL && EVP_PKEY_derive_init(context) == 1 &&
                   EVP_PKEY_derive_set_peer(context, peer) == 1 && EVP_PKEY_derive(context, secret, &out->len) == 1,
               ERR_INVALID, "no secret can be agreed with the peer's public key");
    out->ptr = (const char *)secret;
    return OK;
}

static RESULT derive_key(Request *request, UNUSED Response *response)
{
    const Str algorithm = field_str(request, "key_derivation_algorithm");
    const Str type_name = field_str(request, "derived_key_type");
    const KeyType *type = key_type_named(type_name.len > 0 ? type_name : STR(DEFAULT_KEY_TYPE));
    ENSURE(algorithm.len == 0 || str_is(algorithm, "ecdh"), ERR_INVALID, "key_derivation_algorithm must be ecdh");
    ENSURE(type != NULL && type->family == FAMILY_AEAD, ERR_INVALID, "derived_key_type must be a type of AEAD key");
    ENSURE(field_str(request, "peer_public_key").len > 0, ERR_INVALID, "peer public key not provided");
    Str secret;
    KeyVersion version = {0};
    GUARD(agree_on_secret(request, &secret));
    GUARD(derive_hkdf(request->arena, secret, STR_EMPTY, (size_t)type->bits / 8, &version.secret));

    const Key *existing = NULL;
    GUARD(key_find(request->storage, field_str(request, "name"), &existing));
    Key key =
        existing != NULL ? *existing : (Key){.name = field_str(request, "name"), .type = type, .is_imported = true};
    GUARD(key_require_usable(&key));
    ENSURE(key.is_imported && key.type == type, ERR_INVALID,
           "a key of this name exists, and is not an imported key of type %s", type->name);
    return add_new_material(request, &key, &version);
}

static const Field MATERIAL_FIELDS[] = {
    {"name", FIELD_STRING, "The key's name.", FIELD_NAME},
    {"ciphertext", FIELD_STRING, "The material, wrapped for this mount's wrapping key, in base64."},
    {"hash_function", FIELD_STRING, "The hash of the wrapping's OAEP step. The default is SHA256."},
    {"public_key", FIELD_STRING, "In place of a ciphertext: a public key in PEM."},
    {0},
};

static const Field IMPORT_FIELDS[] = {
    {"type", FIELD_STRING, "The kind of key. The default is " DEFAULT_KEY_TYPE ".", FIELD_LOWERCASE},
    {"allow_rotation", FIELD_BOOL, "The key may be rotated here, after which it takes no more imports."},
    {"derived", FIELD_BOOL, DERIVED_HELP},
    {"kdf", FIELD_STRING, "hmac-sha256-counter, the default, or hkdf_sha256, which keys made by a server use."},
    {"convergent_encryption", FIELD_BOOL, "Equal plaintexts give equal ciphertexts. Needs the kdf hkdf_sha256."},
    {"context", FIELD_STRING, "Has no effect: each use of a derived key gives its context."},
    {"exportable", FIELD_BOOL, EXPORTABLE_HELP},
    {"allow_plaintext_backup", FIELD_BOOL, BACKUP_HELP},
    {"auto_rotate_period", FIELD_DURATION, PERIOD_HELP},
    {0},
};

static const Field IMPORT_VERSION_FIELDS[] = {
    {"version", FIELD_INT, "A version that has only its public key, to give it the private one."},
    {"staged", FIELD_BOOL, STAGED_HELP},
    {0},
};

static const Field DERIVE_FIELDS[] = {
    {"base_key_name", FIELD_STRING, "The ECDSA key that is this side's half of the agreement."},
    {"base_key_version", FIELD_INT, KEY_VERSION_HELP},
    {"peer_public_key", FIELD_STRING, "The other side's public key, in PEM."},
    {"derived_key_type", FIELD_STRING, "The type of the new key. The default is " DEFAULT_KEY_TYPE "."},
    {"key_derivation_algorithm", FIELD_STRING, "Only ecdh."},
    {0},
};

const Route TRANSIT_IMPORT_ROUTES[] = {
    {"wrapping_key", "The public key to wrap imported material for.", .read = read_wrapping_key},
    {"keys/{name}/import", "Creates a key from given material.", 0, IMPORT_FIELDS, MATERIAL_FIELDS,
     .write = import_key},
    {"keys/{name}/import_version", "Adds given material to an imported key.", 0, IMPORT_VERSION_FIELDS, MATERIAL_FIELDS,
     .write = import_version},
    {"derive-key/{name}", "Makes a key, or a version of it, by key agreement with a peer.", 0, DERIVE_FIELDS,
     KEY_NAME_FIELDS, .write = derive_key},
    {0},
};
