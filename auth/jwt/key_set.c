#include "auth/jwt/key_set.h"

#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/param_build.h>
#include <openssl/pem.h>
#include <sodium.h>

#include "base/crypto/openssl_scope.h"
#include "base/encoding.h"

#define FAST_RSA_BITS 4096
#define MAX_EXPONENT_BITS 64

typedef struct {
    KeyKind kind;
    const char *jwk_name;
    const char *openssl_name;
} Curve;

static const Curve CURVES[] = {
    {KEY_P256, "P-256", "prime256v1"},
    {KEY_P384, "P-384", "secp384r1"},
    {KEY_P521, "P-521", "secp521r1"},
};

KeySet *key_set_hold(KeySet *set)
{
    if (set != NULL)
        atomic_fetch_add_explicit(&set->references, 1, memory_order_relaxed);
    return set;
}

void key_set_release(KeySet *set)
{
    if (set == NULL || atomic_fetch_sub(&set->references, 1) > 1)
        return;
    for (size_t i = 0; i < set->count; i++)
        EVP_PKEY_free(set->keys[i].key);
    arena_free(set->arena);
}

static RESULT key_set_new(size_t capacity, KeySet **out)
{
    ENSURE(capacity <= KEY_SET_MAX_KEYS, ERR_INVALID, "there are more than %d keys", KEY_SET_MAX_KEYS);
    SCOPED(arena_free) Arena *arena = arena_new(sizeof(KeySet) + capacity * sizeof(PublicKey));
    ENSURE_ALLOCATED(arena);
    KeySet *set = ARENA_NEW(arena, KeySet);
    PublicKey *keys = ARENA_ARRAY(arena, PublicKey, capacity);
    ENSURE_ALLOCATED(set);
    ENSURE_ALLOCATED(keys);
    *set = (KeySet){.keys = keys, .references = 1, .arena = TAKE(arena)};
    *out = set;
    return OK;
}

/* Under an exponent of 1 anybody can sign, and a huge one makes every check slow. */
static bool has_safe_exponent(const EVP_PKEY *key)
{
    SCOPED(BN_free) BIGNUM *exponent = NULL;
    return EVP_PKEY_get_bn_param(key, OSSL_PKEY_PARAM_RSA_E, &exponent) == 1 && BN_num_bits(exponent) >= 2 &&
           BN_num_bits(exponent) <= MAX_EXPONENT_BITS;
}

/* Under a point of small order, too, anybody can sign. */
static bool is_safe_ed25519(const EVP_PKEY *key)
{
    uint8_t point[crypto_core_ed25519_BYTES];
    size_t size = sizeof point;
    return EVP_PKEY_is_a(key, "ED25519") && EVP_PKEY_get_raw_public_key(key, point, &size) == 1 &&
           crypto_core_ed25519_is_valid_point(point) == 1;
}

static bool classify(PublicKey *key)
{
    if (EVP_PKEY_is_a(key->key, "RSA")) {
        const int bits = EVP_PKEY_get_bits(key->key);
        key->kind = KEY_RSA;
        key->is_slow = bits > FAST_RSA_BITS;
        return bits >= KEY_MIN_RSA_BITS && bits <= KEY_MAX_RSA_BITS && has_safe_exponent(key->key);
    }
    char group[32] = "";
    if (EVP_PKEY_is_a(key->key, "EC") && EVP_PKEY_get_group_name(key->key, group, sizeof group, NULL) != 1)
        return false;
    for (const Curve *curve = CURVES; curve < CURVES + COUNT_OF(CURVES); curve++) {
        if (strcmp(group, curve->openssl_name) == 0) {
            key->kind = curve->kind;
            key->is_slow = curve->kind != KEY_P256;
            return true;
        }
    }
    key->kind = KEY_ED25519;
    return is_safe_ed25519(key->key);
}

/* Takes `parsed` over. False if it is NULL or of no use for any algorithm. */
static bool add_key(KeySet *set, Str id, EVP_PKEY *parsed)
{
    PublicKey key = {.key = parsed};
    const bool is_usable = parsed != NULL && id.len <= KEY_SET_MAX_ID && classify(&key);
    ERR_clear_error();
    if (!is_usable) {
        EVP_PKEY_free(parsed);
        return false;
    }
    key.id = str_copy(set->arena, id);
    set->keys[set->count++] = key;
    return true;
}

/* PEM */

static int no_password(UNUSED char *out, UNUSED int size, UNUSED int is_writing, UNUSED void *context)
{
    return -1;
}

static EVP_PKEY *read_pem(Str text)
{
    SCOPED(BIO_free) BIO *input = text.len <= INT_MAX ? BIO_new_mem_buf(text.ptr, (int)text.len) : NULL;
    if (input == NULL)
        return NULL;
    if (str_starts(text, STR("-----BEGIN PUBLIC KEY-----")))
        return PEM_read_bio_PUBKEY(input, NULL, no_password, NULL);
    SCOPED(X509_free) X509 *certificate = PEM_read_bio_X509(input, NULL, no_password, NULL);
    return certificate != NULL ? X509_get_pubkey(certificate) : NULL;
}

static RESULT add_pem(KeySet *set, Str text)
{
    const Str begin = STR("-----BEGIN ");
    const Str block = str_from(text, str_find(text, begin));
    ENSURE(str_find(str_from(block, begin.len), begin) == STR_NOT_FOUND, ERR_INVALID,
           "unexpected trailing data after parsed PEM block");
    EVP_PKEY *parsed = read_pem(block);
    const bool was_read = parsed != NULL;
    if (add_key(set, STR_EMPTY, parsed))
        return OK;
    ENSURE(was_read, ERR_INVALID, "data does not contain any valid public keys");
    return FAIL(ERR_INVALID,
                "the key must be RSA of %d to %d bits with an exponent of 2 to %d bits, P-256, P-384, P-521 or Ed25519",
                KEY_MIN_RSA_BITS, KEY_MAX_RSA_BITS, MAX_EXPONENT_BITS);
}

Result key_set_from_pems(StrList texts, KeySet **out)
{
    SCOPED(key_set_release) KeySet *set = NULL;
    GUARD(key_set_new(texts.count, &set));
    STRLIST_EACH (text, texts)
        GUARD(add_pem(set, *text));
    GUARD(arena_check(set->arena));
    *out = TAKE(set);
    return OK;
}

/* JWK */

/* Empty if the member is missing or malformed. */
static Str jwk_bytes(Arena *arena, const Json *jwk, const char *name)
{
    const Str text = str_trim_byte(json_get_str(jwk, name), '=');
    Str bytes;
    return base64_decode(arena, text, BASE64_URL_UNPADDED, &bytes) ? bytes : STR_EMPTY;
}

static BIGNUM *jwk_number(Arena *arena, const Json *jwk, const char *name)
{
    const Str bytes = jwk_bytes(arena, jwk, name);
    return bytes.len > 0 && bytes.len <= INT_MAX ? BN_bin2bn((const uint8_t *)bytes.ptr, (int)bytes.len, NULL) : NULL;
}

static EVP_PKEY *build_key(const char *type, OSSL_PARAM_BLD *builder)
{
    SCOPED(OSSL_PARAM_free) OSSL_PARAM *parameters = OSSL_PARAM_BLD_to_param(builder);
    SCOPED(EVP_PKEY_CTX_free) EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, type, NULL);
    EVP_PKEY *key = NULL;
    if (parameters == NULL || context == NULL || EVP_PKEY_fromdata_init(context) != 1 ||
        EVP_PKEY_fromdata(context, &key, EVP_PKEY_PUBLIC_KEY, parameters) != 1)
        return NULL;
    return key;
}

static EVP_PKEY *read_rsa(Arena *arena, const Json *jwk, OSSL_PARAM_BLD *builder)
{
    SCOPED(BN_free) BIGNUM *modulus = jwk_number(arena, jwk, "n");
    SCOPED(BN_free) BIGNUM *exponent = jwk_number(arena, jwk, "e");
    if (modulus == NULL || exponent == NULL || OSSL_PARAM_BLD_push_BN(builder, OSSL_PKEY_PARAM_RSA_N, modulus) != 1 ||
        OSSL_PARAM_BLD_push_BN(builder, OSSL_PKEY_PARAM_RSA_E, exponent) != 1)
        return NULL;
    return build_key("RSA", builder);
}

/* OpenSSL refuses a point that is not on the curve. */
static EVP_PKEY *read_point(Arena *arena, const Json *jwk, const Curve *curve, OSSL_PARAM_BLD *builder)
{
    const Str coordinates = str_concat(arena, jwk_bytes(arena, jwk, "x"), jwk_bytes(arena, jwk, "y"));
    const Str point = str_concat(arena, STR("\x04"), coordinates); /* 4 marks the uncompressed form */
    if (OSSL_PARAM_BLD_push_utf8_string(builder, OSSL_PKEY_PARAM_GROUP_NAME, curve->openssl_name, 0) != 1 ||
        OSSL_PARAM_BLD_push_octet_string(builder, OSSL_PKEY_PARAM_PUB_KEY, point.ptr, point.len) != 1)
        return NULL;
    return build_key("EC", builder);
}

static EVP_PKEY *read_jwk(Arena *arena, const Json *jwk)
{
    const Str type = json_get_str(jwk, "kty");
    const Str curve_name = json_get_str(jwk, "crv");
    SCOPED(OSSL_PARAM_BLD_free) OSSL_PARAM_BLD *builder = OSSL_PARAM_BLD_new();
    if (builder == NULL || str_is(json_get_str(jwk, "use"), "enc"))
        return NULL;
    if (str_is(type, "RSA"))
        return read_rsa(arena, jwk, builder);
    if (str_is(type, "OKP") && str_is(curve_name, "Ed25519")) {
        const Str bytes = jwk_bytes(arena, jwk, "x");
        return EVP_PKEY_new_raw_public_key(EVP_PKEY_ED25519, NULL, (const uint8_t *)bytes.ptr, bytes.len);
    }
    for (const Curve *curve = CURVES; curve < CURVES + COUNT_OF(CURVES); curve++) {
        if (str_is(type, "EC") && str_is(curve_name, curve->jwk_name))
            return read_point(arena, jwk, curve, builder);
    }
    return NULL;
}

Result key_set_from_jwks(const Json *document, KeySet **out)
{
    const Json *jwks = json_get(document, "keys");
    ENSURE(json_kind(jwks) == JSON_ARRAY, ERR_INVALID, "the key set has no list of keys");
    SCOPED(arena_free) Arena *scratch = arena_new(4096);
    ENSURE_ALLOCATED(scratch);
    SCOPED(key_set_release) KeySet *set = NULL;
    GUARD(key_set_new(json_count(jwks), &set));
    set->has_ids = true;
    JSON_EACH_ITEM (jwk, jwks)
        add_key(set, json_get_str(jwk, "kid"), read_jwk(scratch, jwk));
    GUARD(arena_check(scratch));
    GUARD(arena_check(set->arena));
    *out = TAKE(set);
    return OK;
}
