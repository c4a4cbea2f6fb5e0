#include "engines/transit/backup_version.h"

#include <openssl/core_names.h>
#include <openssl/param_build.h>

#include "base/crypto/openssl_scope.h"
#include "base/encoding.h"
#include "engines/transit/batch.h"
#include "engines/transit/keys/key_pair.h"

#define MAX_DIGITS 1240 /* of a number of 4096 bits */

/* Writing */

static void set_bytes(Arena *arena, Json *entry, const char *name, Str bytes)
{
    json_set_str(entry, name, base64_encode(arena, bytes, BASE64_STANDARD));
}

/* Appends the pair's parameter to an array, or sets it in an object under `name`. */
static RESULT put_number(const EVP_PKEY *pair, const char *parameter, Json *into, const char *name)
{
    ENSURE_ALLOCATED(into);
    SCOPED(BN_clear_free) BIGNUM *number = NULL;
    Json *value = ARENA_NEW(into->arena, Json);
    char *digits = value != NULL && EVP_PKEY_get_bn_param(pair, parameter, &number) == 1 ? BN_bn2dec(number) : NULL;
    ENSURE_SSL(digits != NULL, ERR_INTERNAL, "cannot read a part of the key");
    *value = (Json){.kind = JSON_NUMBER, .text = str_copy(into->arena, str_of(digits))};
    OPENSSL_clear_free(digits, strlen(digits));
    if (name != NULL)
        json_set(into, name, value);
    else
        json_push(into, value);
    return OK;
}

static RESULT write_rsa(Arena *arena, const KeyVersion *version, Json *entry)
{
    const bool is_private = version->secret.len > 0;
    Json *numbers = json_set_object(entry, is_private ? "rsa_key" : "rsa_public_key");
    GUARD(put_number(version->pair, OSSL_PKEY_PARAM_RSA_N, numbers, "N"));
    GUARD(put_number(version->pair, OSSL_PKEY_PARAM_RSA_E, numbers, "E"));
    if (!is_private)
        return OK;
    Json *primes = json_new_array(arena);
    json_set(numbers, "Primes", primes);
    GUARD(put_number(version->pair, OSSL_PKEY_PARAM_RSA_FACTOR1, primes, NULL));
    GUARD(put_number(version->pair, OSSL_PKEY_PARAM_RSA_FACTOR2, primes, NULL));
    return put_number(version->pair, OSSL_PKEY_PARAM_RSA_D, numbers, "D");
}

static RESULT write_ecdsa(Arena *arena, const KeyVersion *version, Json *entry)
{
    json_set_str(entry, "public_key", pem_format(arena, "PUBLIC KEY", version->public_key));
    GUARD(put_number(version->pair, OSSL_PKEY_PARAM_EC_PUB_X, entry, "ec_x"));
    GUARD(put_number(version->pair, OSSL_PKEY_PARAM_EC_PUB_Y, entry, "ec_y"));
    return version->secret.len > 0 ? put_number(version->pair, OSSL_PKEY_PARAM_PRIV_KEY, entry, "ec_d") : OK;
}

Result backup_entry_write(Arena *arena, const Key *key, const KeyVersion *version, const Json **out)
{
    Json *entry = json_new_object(arena);
    *out = entry;
    set_bytes(arena, entry, "hmac_key", version->hmac_key);
    json_set_str(entry, "time", time_format(arena, version->created));
    json_set_int(entry, "creation_time", version->created / SECOND);
    json_set_int(entry, "convergent_version", key->is_convergent ? CONVERGENT_SCHEME : 0);
    if (version->promoted != version->created && version->promoted != 0)
        json_set_str(entry, "promotion_time", time_format(arena, version->promoted));
    if (version->certificates.count > 0)
        json_set(entry, "certificate_chain", key_certificates_to_json(arena, version));
    if (version->external_ref.len > 0)
        json_set_str(entry, "external_key_ref", version->external_ref);
    if (key->type->family == FAMILY_RSA)
        return write_rsa(arena, version, entry);
    if (key->type->family == FAMILY_ECDSA)
        return write_ecdsa(arena, version, entry);
    const bool is_ed25519 = key->type->family == FAMILY_ED25519;
    if (is_ed25519)
        set_bytes(arena, entry, "public_key", ed25519_public(version));
    if (version->secret.len > 0)
        set_bytes(arena, entry, "key", is_ed25519 ? ed25519_private(arena, version) : version->secret);
    return OK;
}

/* Reading */

/* The numbers are OpenSSL's secure ones, which it wipes, as it does the parameters made from them. */
typedef struct {
    Arena *arena;
    BN_CTX *numbers;
    OSSL_PARAM_BLD *parameters;
} KeyBuilder;

/* NULL unless the value is a natural number of bounded size. */
static BIGNUM *number_of(KeyBuilder key_builder, const Json *value)
{
    BIGNUM *number = BN_CTX_get(key_builder.numbers);
    if (number == NULL || json_kind(value) != JSON_NUMBER || value->text.len > MAX_DIGITS)
        return NULL;
    const Str digits = str_copy(key_builder.arena, value->text);
    return BN_dec2bn(&number, digits.ptr) == (int)value->text.len && !BN_is_negative(number) ? number : NULL;
}

static bool push(KeyBuilder key_builder, const char *parameter, const BIGNUM *number)
{
    return number != NULL && OSSL_PARAM_BLD_push_BN(key_builder.parameters, parameter, number) == 1;
}

/* d mod (prime - 1) */
static BIGNUM *exponent_for(KeyBuilder key_builder, const BIGNUM *d, const BIGNUM *prime)
{
    BIGNUM *less = BN_CTX_get(key_builder.numbers);
    BIGNUM *exponent = BN_CTX_get(key_builder.numbers);
    const bool is_done = exponent != NULL && BN_sub(less, prime, BN_value_one()) == 1 &&
                         BN_mod(exponent, d, less, key_builder.numbers) == 1;
    return is_done ? exponent : NULL;
}

/* A backup need not have the numbers that speed up the private operation. */
static bool push_private_rsa(KeyBuilder key_builder, const Json *numbers)
{
    const Json *primes = json_get(numbers, "Primes");
    const BIGNUM *d = number_of(key_builder, json_get(numbers, "D"));
    const BIGNUM *p = number_of(key_builder, json_at(primes, 0));
    const BIGNUM *q = number_of(key_builder, json_at(primes, 1));
    BIGNUM *inverse = BN_CTX_get(key_builder.numbers);
    return json_count(primes) == 2 && inverse != NULL && push(key_builder, OSSL_PKEY_PARAM_RSA_D, d) &&
           push(key_builder, OSSL_PKEY_PARAM_RSA_FACTOR1, p) && push(key_builder, OSSL_PKEY_PARAM_RSA_FACTOR2, q) &&
           push(key_builder, OSSL_PKEY_PARAM_RSA_EXPONENT1, exponent_for(key_builder, d, p)) &&
           push(key_builder, OSSL_PKEY_PARAM_RSA_EXPONENT2, exponent_for(key_builder, d, q)) &&
           push(key_builder, OSSL_PKEY_PARAM_RSA_COEFFICIENT1, BN_mod_inverse(inverse, q, p, key_builder.numbers));
}

static bool push_rsa(KeyBuilder key_builder, const Json *entry, bool is_private)
{
    const Json *numbers = json_get(entry, is_private ? "rsa_key" : "rsa_public_key");
    return push(key_builder, OSSL_PKEY_PARAM_RSA_N, number_of(key_builder, json_get(numbers, "N"))) &&
           push(key_builder, OSSL_PKEY_PARAM_RSA_E, number_of(key_builder, json_get(numbers, "E"))) &&
           (!is_private || push_private_rsa(key_builder, numbers));
}

static bool push_ecdsa(KeyBuilder key_builder, const KeyType *type, const Json *entry, bool is_private)
{
    const int size = (type->bits + 7) / 8;
    const size_t point_size = 1 + 2 * (size_t)size;
    const BIGNUM *x = number_of(key_builder, json_get(entry, "ec_x"));
    const BIGNUM *y = number_of(key_builder, json_get(entry, "ec_y"));
    uint8_t *point = arena_alloc(key_builder.arena, point_size, 1);
    if (x == NULL || y == NULL || point == NULL)
        return false;
    point[0] = 4; /* marks the uncompressed form */
    return BN_bn2binpad(x, point + 1, size) > 0 && BN_bn2binpad(y, point + 1 + size, size) > 0 &&
           OSSL_PARAM_BLD_push_utf8_string(key_builder.parameters, OSSL_PKEY_PARAM_GROUP_NAME, type->curve, 0) == 1 &&
           OSSL_PARAM_BLD_push_octet_string(key_builder.parameters, OSSL_PKEY_PARAM_PUB_KEY, point, point_size) == 1 &&
           (!is_private ||
            push(key_builder, OSSL_PKEY_PARAM_PRIV_KEY, number_of(key_builder, json_get(entry, "ec_d"))));
}

/* NULL if the numbers make no key. */
static EVP_PKEY *pair_from_numbers(Arena *arena, const KeyType *type, const Json *entry, bool is_private)
{
    const bool is_rsa = type->family == FAMILY_RSA;
    SCOPED(BN_CTX_free) BN_CTX *numbers = BN_CTX_secure_new();
    SCOPED(OSSL_PARAM_BLD_free) OSSL_PARAM_BLD *builder = OSSL_PARAM_BLD_new();
    SCOPED(EVP_PKEY_CTX_free) EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, is_rsa ? "RSA" : "EC", NULL);
    if (numbers == NULL || builder == NULL || context == NULL)
        return NULL;
    BN_CTX_start(numbers);
    const KeyBuilder key_builder = {arena, numbers, builder};
    const bool has_parts =
        is_rsa ? push_rsa(key_builder, entry, is_private) : push_ecdsa(key_builder, type, entry, is_private);
    SCOPED(OSSL_PARAM_free) OSSL_PARAM *parameters = has_parts ? OSSL_PARAM_BLD_to_param(builder) : NULL;
    BN_CTX_end(numbers);
    EVP_PKEY *pair = NULL;
    if (parameters == NULL || EVP_PKEY_fromdata_init(context) != 1 ||
        EVP_PKEY_fromdata(context, &pair, is_private ? EVP_PKEY_KEYPAIR : EVP_PKEY_PUBLIC_KEY, parameters) != 1)
        return NULL;
    return pair;
}

static RESULT read_ed25519(Arena *arena, const Json *entry, Str secret, EVP_PKEY **out)
{
    Str public_key;
    if (secret.len > 0) {
        ENSURE(secret.len == (size_t)2 * ED25519_KEY_SIZE, ERR_INVALID, "an Ed25519 key has the wrong size");
        return pair_adopt(
            arena, EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, str_data(secret), ED25519_KEY_SIZE), out);
    }
    GUARD(batch_bytes(arena, entry, "public_key", &public_key));
    return pair_adopt(arena, EVP_PKEY_new_raw_public_key(EVP_PKEY_ED25519, NULL, str_data(public_key), public_key.len),
                      out);
}

static RESULT read_material(Arena *arena, const KeyType *type, const Json *entry, KeyVersion *out)
{
    if (type->family == FAMILY_EXTERNAL) {
        out->external_ref = json_get_str(entry, "external_key_ref");
        ENSURE(out->external_ref.len > 0, ERR_INVALID, "it names no external key");
        return OK;
    }
    Str secret;
    GUARD(batch_bytes(arena, entry, "key", &secret));
    if (!key_type_is_asymmetric(type)) {
        out->secret = secret;
        return key_check_secret(type, secret);
    }
    EVP_PKEY *pair = NULL;
    bool is_private = secret.len > 0;
    if (type->family == FAMILY_ED25519) {
        GUARD(read_ed25519(arena, entry, secret, &pair));
    } else {
        is_private = json_kind(json_get(entry, type->family == FAMILY_RSA ? "rsa_key" : "ec_d")) != JSON_NULL;
        GUARD(pair_adopt(arena, pair_from_numbers(arena, type, entry, is_private), &pair));
    }
    return pair_into_version(arena, type, pair, is_private, out);
}

Result backup_entry_read(Arena *arena, const Key *key, const Json *entry, KeyVersion *out)
{
    *out = (KeyVersion){0};
    GUARD(read_material(arena, key->type, entry, out));
    ENSURE(time_parse(json_get_str(entry, "time"), &out->created), ERR_INVALID, "it has no time");
    const int64_t seconds = json_get_int(entry, "creation_time");
    if (out->created <= 0 && seconds > 0 && seconds < INT64_MAX / SECOND) /* all that the oldest keys have */
        out->created = seconds * SECOND;
    if (!time_parse(json_get_str(entry, "promotion_time"), &out->promoted))
        out->promoted = out->created;
    GUARD(batch_bytes(arena, entry, "hmac_key", &out->hmac_key));
    if (key->type->family == FAMILY_HMAC)
        out->hmac_key = out->secret;
    if (out->hmac_key.len == 0)
        GUARD(random_str(arena, SHA256_SIZE, &out->hmac_key));
    ENSURE(key_certificates_from_json(arena, json_get(entry, "certificate_chain"), out), ERR_INVALID,
           "a certificate is not base64");
    return OK;
}
