/* AES-GCM and RSA-OAEP under a token's key. An AES ciphertext is the nonce, the encrypted bytes and the tag. */
#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/param_build.h>
#include <openssl/rsa.h>

#include "base/crypto/crypto.h"
#include "base/crypto/openssl_scope.h"
#include "seal/kms/pkcs11/client.h"

/* The most by which a result is longer than its input: a block of RSA-16384. */
#define MAX_GROWTH 2048

/* The type of key that the option `mechanism` asks for. `out` is left alone without the option. */
static RESULT wanted_type(const Json *key, CK_KEY_TYPE *out)
{
    const Str name = str_without_prefix(json_get_str(key, "mechanism"), STR("CKM_"));
    CK_ULONG number = 0;
    const bool is_number = pkcs11_parse_number(name, &number);
    if (is_number ? number == CKM_AES_GCM : str_eq_fold(name, STR("AES_GCM")))
        *out = CKK_AES;
    else if (is_number ? number == CKM_RSA_PKCS_OAEP : str_eq_fold(name, STR("RSA_PKCS_OAEP")))
        *out = CKK_RSA;
    else
        ENSURE(name.len == 0, ERR_INVALID, "mechanism must be AES_GCM or RSA_PKCS_OAEP");
    return OK;
}

static RESULT oaep_hash(const Json *key, const Pkcs11Hash **out)
{
    const Str name = json_get_str(key, "rsa_oaep_hash");
    *out = pkcs11_hash(name.len > 0 ? name : STR("sha256"));
    ENSURE(*out != NULL, ERR_INVALID, "rsa_oaep_hash must be sha1, sha224, sha256, sha384 or sha512");
    return OK;
}

Result pkcs11_check_cipher(const Json *key)
{
    CK_KEY_TYPE type = 0;
    const Pkcs11Hash *hash = NULL;
    GUARD(wanted_type(key, &type));
    return oaep_hash(key, &hash);
}

static RESULT find_cipher_key(const Pkcs11Session *session, const Pkcs11Task *task, CK_OBJECT_CLASS half,
                              Pkcs11Key *out)
{
    GUARD(pkcs11_find_key(session, task->key, half, out));
    ENSURE(out->type == CKK_AES || out->type == CKK_RSA, ERR_INVALID, "only AES and RSA keys encrypt");
    CK_KEY_TYPE wanted = out->type;
    GUARD(wanted_type(task->key, &wanted));
    ENSURE(out->type == wanted, ERR_INVALID, "the mechanism does not fit the key");
    ENSURE(out->type == CKK_AES || task->extra.len == 0, ERR_INVALID, "an RSA key takes no associated data");
    return OK;
}

static RESULT transform(const Pkcs11Session *session, bool encrypts, CK_MECHANISM mechanism, Pkcs11Key key, Str input,
                        Str *out)
{
    const CK_ULONG room = input.len + MAX_GROWTH;
    CK_BYTE *output = ARENA_ARRAY(session->arena, CK_BYTE, room);
    ENSURE_ALLOCATED(output);
    CK_ULONG length = room;
    CK_BYTE *bytes = (CK_BYTE *)input.ptr;
    if (encrypts) {
        GUARD(PKCS11_CALL(session->module, C_EncryptInit, session->handle, &mechanism, key.handle));
        GUARD(PKCS11_CALL(session->module, C_Encrypt, session->handle, bytes, input.len, output, &length));
    } else {
        GUARD(PKCS11_CALL(session->module, C_DecryptInit, session->handle, &mechanism, key.handle));
        const CK_RV code = session->module->C_Decrypt(session->handle, bytes, input.len, output, &length);
        /* Modules report a forged ciphertext in many ways. One answer for all gives no padding oracle. */
        ENSURE(code != CKR_GENERAL_ERROR && code != CKR_FUNCTION_FAILED && code != CKR_ENCRYPTED_DATA_INVALID &&
                   code != CKR_ENCRYPTED_DATA_LEN_RANGE && code != CKR_AEAD_DECRYPT_FAILED,
               ERR_INVALID, "cipher: message authentication failed");
        GUARD(pkcs11_check(code, "C_Decrypt"));
    }
    ENSURE(length <= room, ERR_INTERNAL, "the module's reply is malformed");
    *out = str_bytes(output, length);
    return OK;
}

static RESULT use_gcm(const Pkcs11Session *session, bool encrypts, Pkcs11Key key, Str nonce, Str associated, Str input,
                      Str *out)
{
    CK_GCM_PARAMS parameters = {(CK_BYTE *)nonce.ptr,      nonce.len,      8 * nonce.len,
                                (CK_BYTE *)associated.ptr, associated.len, 8 * AEAD_TAG_SIZE};
    return transform(session, encrypts, (CK_MECHANISM){CKM_AES_GCM, &parameters, sizeof parameters}, key, input, out);
}

static RESULT use_oaep(const Pkcs11Session *session, bool encrypts, Pkcs11Key key, const Pkcs11Task *task, Str *out)
{
    const Pkcs11Hash *hash = NULL;
    GUARD(oaep_hash(task->key, &hash));
    CK_RSA_PKCS_OAEP_PARAMS parameters = {hash->mechanism, hash->mask, CKZ_DATA_SPECIFIED};
    const CK_MECHANISM mechanism = {CKM_RSA_PKCS_OAEP, &parameters, sizeof parameters};
    return transform(session, encrypts, mechanism, key, task->input, out);
}

static RESULT export_public_key(const Pkcs11Session *session, Pkcs11Key key, EVP_PKEY **out)
{
    Str modulus;
    Str exponent;
    GUARD(pkcs11_attribute(session, key, CKA_MODULUS, &modulus));
    GUARD(pkcs11_attribute(session, key, CKA_PUBLIC_EXPONENT, &exponent));
    SCOPED(BN_free) BIGNUM *n = BN_bin2bn((const uint8_t *)modulus.ptr, (int)modulus.len, NULL);
    SCOPED(BN_free) BIGNUM *e = BN_bin2bn((const uint8_t *)exponent.ptr, (int)exponent.len, NULL);
    SCOPED(OSSL_PARAM_BLD_free) OSSL_PARAM_BLD *builder = OSSL_PARAM_BLD_new();
    ENSURE(n != NULL && e != NULL && builder != NULL &&
               OSSL_PARAM_BLD_push_BN(builder, OSSL_PKEY_PARAM_RSA_N, n) == 1 &&
               OSSL_PARAM_BLD_push_BN(builder, OSSL_PKEY_PARAM_RSA_E, e) == 1,
           ERR_INTERNAL, "out of memory");
    SCOPED(OSSL_PARAM_free) OSSL_PARAM *parts = OSSL_PARAM_BLD_to_param(builder);
    SCOPED(EVP_PKEY_CTX_free) EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, "RSA", NULL);
    ENSURE(parts != NULL && context != NULL && EVP_PKEY_fromdata_init(context) == 1 &&
               EVP_PKEY_fromdata(context, out, EVP_PKEY_PUBLIC_KEY, parts) == 1,
           ERR_INVALID, "the token's RSA key is not valid");
    return OK;
}

static RESULT encrypt_in_software(const Pkcs11Session *session, Pkcs11Key key, const Pkcs11Task *task, Str *out)
{
    const Pkcs11Hash *hash = NULL;
    GUARD(oaep_hash(task->key, &hash));
    SCOPED(EVP_PKEY_free) EVP_PKEY *public_key = NULL;
    GUARD(export_public_key(session, key, &public_key));
    SCOPED(EVP_PKEY_CTX_free) EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, public_key, NULL);
    size_t length = MAX_GROWTH;
    uint8_t *output = ARENA_ARRAY(session->arena, uint8_t, length);
    ENSURE(output != NULL && context != NULL && EVP_PKEY_encrypt_init(context) == 1 &&
               EVP_PKEY_CTX_set_rsa_padding(context, RSA_PKCS1_OAEP_PADDING) == 1 &&
               EVP_PKEY_CTX_set_rsa_oaep_md_name(context, hash->name, NULL) == 1 &&
               EVP_PKEY_encrypt(context, output, &length, (const uint8_t *)task->input.ptr, task->input.len) == 1,
           ERR_INVALID, "the plaintext is too long for the RSA key");
    *out = str_bytes(output, length);
    return OK;
}

Result pkcs11_encrypt(const Pkcs11Session *session, const Pkcs11Task *task, Str *out)
{
    Pkcs11Key key;
    GUARD(find_cipher_key(session, task, CKO_PUBLIC_KEY, &key));
    if (key.type == CKK_RSA) {
        bool on_token = false;
        GUARD(option_bool(task->options, "disable_software_encryption", &on_token));
        return on_token ? use_oaep(session, true, key, task, out) : encrypt_in_software(session, key, task, out);
    }
    /* Some devices write a nonce of their own over the one given. */
    uint8_t nonce[AEAD_NONCE_SIZE];
    GUARD(random_bytes(nonce, sizeof nonce));
    GUARD(use_gcm(session, true, key, str_bytes(nonce, sizeof nonce), task->extra, task->input, out));
    *out = str_concat(session->arena, str_bytes(nonce, sizeof nonce), *out);
    return OK;
}

Result pkcs11_decrypt(const Pkcs11Session *session, const Pkcs11Task *task, Str *out)
{
    Pkcs11Key key;
    GUARD(find_cipher_key(session, task, CKO_PRIVATE_KEY, &key));
    if (key.type == CKK_RSA)
        return use_oaep(session, false, key, task, out);
    ENSURE(task->input.len >= AEAD_NONCE_SIZE + AEAD_TAG_SIZE, ERR_INVALID, "invalid ciphertext length");
    return use_gcm(session, false, key, str_slice(task->input, 0, AEAD_NONCE_SIZE), task->extra,
                   str_from(task->input, AEAD_NONCE_SIZE), out);
}
