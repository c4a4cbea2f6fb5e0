#include <criterion/criterion.h>
#include <openssl/pem.h>

#include "auth/jwt/jws.h"
#include "base/crypto/openssl_scope.h"
#include "base/encoding.h"

#define KEY_COUNT 20 /* more than a thread keeps contexts for */

typedef struct {
    KeySet *keys;
    Str token;
} Signer;

static Str es256_signature(Arena *arena, EVP_PKEY *key, Str text)
{
    uint8_t der[80];
    uint8_t raw[64];
    size_t size = sizeof der;
    SCOPED(EVP_MD_CTX_free) EVP_MD_CTX *context = EVP_MD_CTX_new();
    cr_assert(EVP_DigestSignInit(context, NULL, EVP_sha256(), NULL, key) == 1 &&
              EVP_DigestSign(context, der, &size, (const uint8_t *)text.ptr, text.len) == 1);
    SCOPED(ECDSA_SIG_free) ECDSA_SIG *pair = d2i_ECDSA_SIG(NULL, &(const uint8_t *){der}, (long)size);
    BN_bn2binpad(ECDSA_SIG_get0_r(pair), raw, 32);
    BN_bn2binpad(ECDSA_SIG_get0_s(pair), raw + 32, 32);
    return base64_encode(arena, str_bytes(raw, sizeof raw), BASE64_URL_UNPADDED);
}

static Signer new_signer(Arena *arena)
{
    SCOPED(EVP_PKEY_free) EVP_PKEY *key = EVP_EC_gen("P-256");
    SCOPED(BIO_free) BIO *memory = BIO_new(BIO_s_mem());
    cr_assert_eq(PEM_write_bio_PUBKEY(memory, key), 1);
    char *bytes = NULL;
    const long length = BIO_get_mem_data(memory, &bytes);
    Str pem = str_bytes(bytes, (size_t)length);

    const Str text = STR("eyJhbGciOiJFUzI1NiJ9.e30"); /* {"alg":"ES256"} and {} */
    Signer signer = {.token = str_format(arena, "%s.%s", text.ptr, es256_signature(arena, key, text).ptr)};
    cr_assert(!failed(key_set_from_pems((StrList){&pem, 1}, &signer.keys)));
    return signer;
}

static bool accepts(Arena *arena, const KeySet *keys, Str token)
{
    Jws jws;
    return !failed(jws_parse(arena, token, &jws)) && jws_verify(&jws, keys);
}

Test(jwt_signature, a_kept_context_never_answers_for_another_key_even_once_its_own_is_released)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    Signer signers[KEY_COUNT];
    for (size_t i = 0; i < KEY_COUNT; i++) {
        signers[i] = new_signer(arena);
        for (size_t k = 0; k <= i; k++)
            cr_assert_eq(accepts(arena, signers[i].keys, signers[k].token), k == i);
        key_set_release(signers[i].keys);
    }
}

Test(jwt_signature, no_prefix_and_no_change_of_a_byte_leaves_a_token_valid)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    const Signer signer = new_signer(arena);
    /* The last digit has bits that stand for nothing. */
    for (size_t i = 0; i < signer.token.len - 1; i++) {
        const Str changed = str_copy(arena, signer.token);
        ((char *)changed.ptr)[i] ^= 1;
        cr_assert_not(accepts(arena, signer.keys, changed), "byte %zu", i);
        cr_assert_not(accepts(arena, signer.keys, str_slice(signer.token, 0, i)));
    }
    cr_expect(accepts(arena, signer.keys, signer.token));
    key_set_release(signer.keys);
}

Test(jwt_signature, an_ed25519_key_under_which_anybody_can_sign_is_refused)
{
    Str neutral_point = STR("-----BEGIN PUBLIC KEY-----\nMCowBQYDK2VwAyEAAQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=\n"
                            "-----END PUBLIC KEY-----\n");
    KeySet *keys = NULL;
    cr_assert_eq(key_set_from_pems((StrList){&neutral_point, 1}, &keys).kind, ERR_INVALID);
}
