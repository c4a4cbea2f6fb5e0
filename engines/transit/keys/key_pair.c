#include "engines/transit/keys/key_pair.h"

#include <openssl/core_names.h>
#include <openssl/pem.h>
#include <sodium.h>

#include "base/crypto/openssl_scope.h"
#include "base/encoding.h"

#define MAX_KEY_DER 4096
#define MAX_PEM (1 << 20)
#define MAX_EXPONENT_BITS 31
#define MAX_SIGNATURE_SIZE 512
#define PARSED_KEY_WEIGHT 4096
#define PEM_LINE 64

DEFINE_CLEANUP(PKCS8_PRIV_KEY_INFO, PKCS8_PRIV_KEY_INFO_free)

static void free_pair(void *pair)
{
    EVP_PKEY_free(pair);
}

Result pair_adopt(Arena *arena, EVP_PKEY *pair, EVP_PKEY **out)
{
    ENSURE_SSL(pair != NULL, ERR_INVALID, "the key material cannot be parsed");
    GUARD(arena_defer(arena, free_pair, pair));
    arena_charge(arena, PARSED_KEY_WEIGHT);
    *out = pair;
    return OK;
}

Result pair_parse_private(Arena *arena, Str der, EVP_PKEY **out)
{
    const uint8_t *at = str_data(der);
    SCOPED(PKCS8_PRIV_KEY_INFO_free)
    PKCS8_PRIV_KEY_INFO *info = der.len <= MAX_KEY_DER ? d2i_PKCS8_PRIV_KEY_INFO(NULL, &at, (long)der.len) : NULL;
    ENSURE_SSL(info != NULL, ERR_INVALID, "the private key is not PKCS #8 in DER");
    return pair_adopt(arena, EVP_PKCS82PKEY(info), out);
}

Result pair_parse_public(Arena *arena, Str der, EVP_PKEY **out)
{
    const uint8_t *at = str_data(der);
    return pair_adopt(arena, der.len <= MAX_KEY_DER ? d2i_PUBKEY(NULL, &at, (long)der.len) : NULL, out);
}

Result pair_parse_public_pem(Arena *arena, Str pem, EVP_PKEY **out)
{
    StrList blocks;
    GUARD(pem_parse(arena, pem, &blocks));
    ENSURE(blocks.count > 0, ERR_INVALID, "error parsing public key: not in PEM format");
    return pair_parse_public(arena, blocks.items[0], out);
}

bool pair_fits(const EVP_PKEY *pair, const KeyType *type)
{
    char group[32];
    if (type->family == FAMILY_ECDSA)
        return EVP_PKEY_is_a(pair, "EC") && EVP_PKEY_get_group_name(pair, group, sizeof group, NULL) == 1 &&
               OBJ_sn2nid(group) == EC_curve_nist2nid(type->curve);
    if (type->family == FAMILY_RSA)
        return EVP_PKEY_is_a(pair, "RSA") && EVP_PKEY_get_bits(pair) == type->bits;
    return type->family == FAMILY_ED25519 && EVP_PKEY_is_a(pair, "ED25519");
}

/* Under an exponent of 1 anybody can sign, and a huge one makes every use slow. */
static bool has_sound_numbers(const EVP_PKEY *pair)
{
    SCOPED(BN_clear_free) BIGNUM *modulus = NULL;
    SCOPED(BN_clear_free) BIGNUM *exponent = NULL;
    return EVP_PKEY_get_bn_param(pair, OSSL_PKEY_PARAM_RSA_N, &modulus) == 1 && BN_is_odd(modulus) &&
           EVP_PKEY_get_bn_param(pair, OSSL_PKEY_PARAM_RSA_E, &exponent) == 1 && BN_is_odd(exponent) &&
           !BN_is_one(exponent) && BN_num_bits(exponent) <= MAX_EXPONENT_BITS;
}

/* Far quicker than OpenSSL's own check, which tests RSA's factors for primality. */
static bool verifies_itself(EVP_PKEY *pair)
{
    static const uint8_t MESSAGE[] = "pair";
    uint8_t signature[MAX_SIGNATURE_SIZE];
    size_t size = sizeof signature;
    SCOPED(EVP_MD_CTX_free) EVP_MD_CTX *signer = EVP_MD_CTX_new();
    SCOPED(EVP_MD_CTX_free) EVP_MD_CTX *verifier = EVP_MD_CTX_new();
    return signer != NULL && verifier != NULL && EVP_DigestSignInit(signer, NULL, NULL, NULL, pair) == 1 &&
           EVP_DigestSign(signer, signature, &size, MESSAGE, sizeof MESSAGE) == 1 &&
           EVP_DigestVerifyInit(verifier, NULL, NULL, NULL, pair) == 1 &&
           EVP_DigestVerify(verifier, signature, size, MESSAGE, sizeof MESSAGE) == 1;
}

/* One encoding for each key, so that equal keys have equal fingerprints. */
static bool normalise_curve(EVP_PKEY *pair)
{
    return EVP_PKEY_set_utf8_string_param(pair, OSSL_PKEY_PARAM_EC_ENCODING, OSSL_PKEY_EC_ENCODING_GROUP) == 1 &&
           EVP_PKEY_set_utf8_string_param(pair, OSSL_PKEY_PARAM_EC_POINT_CONVERSION_FORMAT,
                                          OSSL_PKEY_EC_POINT_CONVERSION_FORMAT_UNCOMPRESSED) == 1 &&
           EVP_PKEY_set_int_param(pair, OSSL_PKEY_PARAM_EC_INCLUDE_PUBLIC, 1) == 1;
}

static bool has_sound_point(EVP_PKEY *pair)
{
    SCOPED(EVP_PKEY_CTX_free) EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, pair, NULL);
    return context != NULL && EVP_PKEY_public_check_quick(context) == 1;
}

Result pair_into_version(Arena *arena, const KeyType *type, EVP_PKEY *pair, bool is_private, KeyVersion *out)
{
    ENSURE_SSL(pair_fits(pair, type), ERR_INVALID, "the key material is not of type %s", type->name);
    ENSURE_SSL((type->family != FAMILY_RSA || has_sound_numbers(pair)) &&
                   (type->family != FAMILY_ECDSA || (has_sound_point(pair) && normalise_curve(pair))) &&
                   (!is_private || verifies_itself(pair)),
               ERR_INVALID, "the key material is not a sound key of type %s", type->name);
    uint8_t *der = NULL;
    int length = i2d_PUBKEY(pair, &der);
    GUARD(der_adopt(arena, der, length, &out->public_key));
    /* Under a point of small order anybody can sign. */
    ENSURE(type->family != FAMILY_ED25519 || crypto_core_ed25519_is_valid_point(str_data(ed25519_public(out))) == 1,
           ERR_INVALID, "the key material is not a sound key of type %s", type->name);
    if (!is_private)
        return OK;
    SCOPED(PKCS8_PRIV_KEY_INFO_free) PKCS8_PRIV_KEY_INFO *info = EVP_PKEY2PKCS8(pair);
    der = NULL;
    length = info != NULL ? i2d_PKCS8_PRIV_KEY_INFO(info, &der) : 0;
    return der_adopt(arena, der, length, &out->secret);
}

Result pair_traditional_der(Arena *arena, const EVP_PKEY *pair, Str *out)
{
    uint8_t *der = NULL;
    const int length = i2d_PrivateKey(pair, &der);
    return der_adopt(arena, der, length, out);
}

/* RFC 8410 gives both encodings one form, which ends with the key's bytes. */
static Str ed25519_bytes(Str der)
{
    return der.len > ED25519_KEY_SIZE ? str_from(der, der.len - ED25519_KEY_SIZE) : STR_EMPTY;
}

Str ed25519_public(const KeyVersion *version)
{
    return ed25519_bytes(version->public_key);
}

Str ed25519_private(Arena *arena, const KeyVersion *version)
{
    return str_concat(arena, ed25519_bytes(version->secret), ed25519_public(version));
}

Result der_adopt(Arena *arena, uint8_t *der, int length, Str *out)
{
    ENSURE_SSL(length > 0, ERR_INTERNAL, "encoding as DER failed");
    *out = str_copy(arena, str_bytes(der, (size_t)length));
    OPENSSL_clear_free(der, (size_t)length);
    return arena_check(arena);
}

Str pem_format(Arena *arena, const char *label, Str der)
{
    Buf text = buf_new(arena);
    buf_format(&text, "-----BEGIN %s-----\n", label);
    for (Str rest = base64_encode(arena, der, BASE64_STANDARD); rest.len > 0; rest = str_from(rest, PEM_LINE)) {
        buf_add(&text, str_slice(rest, 0, PEM_LINE));
        buf_add_byte(&text, '\n');
    }
    buf_format(&text, "-----END %s-----\n", label);
    return buf_str(&text);
}

Result pem_parse(Arena *arena, Str text, StrList *out)
{
    ENSURE(text.len <= MAX_PEM, ERR_INVALID, "a PEM text has more than %d bytes", MAX_PEM);
    SCOPED(BIO_free) BIO *input = BIO_new_mem_buf(str_data(text), (int)text.len);
    ENSURE_ALLOCATED(input);
    *out = (StrList){0};
    char *label = NULL;
    char *headers = NULL;
    uint8_t *der = NULL;
    long length = 0;
    while (PEM_read_bio(input, &label, &headers, &der, &length) == 1) {
        strlist_add(arena, out, str_copy(arena, str_bytes(der, (size_t)length)));
        OPENSSL_free(label);
        OPENSSL_free(headers);
        OPENSSL_clear_free(der, (size_t)length);
    }
    ENSURE_SSL(ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE, ERR_INVALID, "a PEM block is damaged");
    return arena_check(arena);
}

Str pem_chain(Arena *arena, const KeyVersion *version)
{
    Buf chain = buf_new(arena);
    STRLIST_EACH (certificate, version->certificates)
        buf_add(&chain, pem_format(arena, PEM_STRING_X509, *certificate));
    return str_trim(buf_str(&chain));
}
