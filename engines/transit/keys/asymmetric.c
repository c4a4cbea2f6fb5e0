/* The operations of Ed25519, ECDSA and RSA keys. */
#include <openssl/ec.h>
#include <openssl/rsa.h>

#include "base/crypto/ecdsa_signature.h"
#include "base/encoding.h"
#include "engines/transit/keys/derivation.h"
#include "engines/transit/keys/key_pair.h"

#define QUICK_CURVE_BITS 256

static RESULT generate_pair(Txn *txn, const Key *key, KeyVersion *out)
{
    const KeyType *type = key->type;
    EVP_PKEY *pair = type->family == FAMILY_RSA     ? EVP_RSA_gen(type->bits)
                     : type->family == FAMILY_ECDSA ? EVP_EC_gen(type->curve)
                                                    : EVP_PKEY_Q_keygen(NULL, NULL, "ED25519");
    ENSURE_SSL(pair != NULL, ERR_INTERNAL, "cannot generate a key of type %s", type->name);
    GUARD(pair_adopt(txn_arena(txn), pair, &pair));
    return pair_into_version(txn_arena(txn), type, pair, true, out);
}

/*
 * Generating an RSA key can take seconds. So the attempts of one request share a list of keys, and an attempt that did
 * not commit leaves its keys for the next one, unless a caller may have seen them.
 */
typedef struct SpareKey {
    const KeyType *type;
    KeyVersion material;
    const Txn *holder;
    bool is_committed;
    struct SpareKey *next;
} SpareKey;

static void spares_tag(UNUSED void *spares)
{
}

static void mark_committed(void *spare)
{
    ((SpareKey *)spare)->is_committed = true;
}

static RESULT generate_rsa(Txn *txn, const Key *key, KeyVersion *out)
{
    if (txn_is_exposed(txn))
        return generate_pair(txn, key, out);
    Arena *arena = txn_lasting_arena(txn);
    SpareKey *first = arena_find_deferred(arena, spares_tag);
    SpareKey *spare = first;
    while (spare != NULL && (spare->is_committed || spare->holder == txn || spare->type != key->type))
        spare = spare->next;
    if (spare == NULL) {
        spare = ARENA_NEW(arena, SpareKey);
        ENSURE_ALLOCATED(spare);
        *spare = (SpareKey){.type = key->type, .next = first};
        GUARD(generate_pair(txn, key, &spare->material));
        GUARD(arena_defer(arena, spares_tag, spare));
    }
    spare->holder = txn;
    txn_retain(txn);
    *out = spare->material;
    return txn_after_commit(txn, mark_committed, spare);
}

static RESULT ed25519_pair(const KeyUse *use, EVP_PKEY **out)
{
    Arena *arena = use->request->arena;
    *out = use->version->pair;
    if (use->key->kdf == KDF_NONE)
        return OK;
    Str seed;
    ENSURE(use->version->secret.len > 0, ERR_INVALID, "error deriving key: the version has no private key");
    GUARD(error_context(derive_for_use(use, ed25519_private(arena, use->version), ED25519_KEY_SIZE, &seed),
                        "error deriving key"));
    return pair_adopt(arena, EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, str_data(seed), seed.len), out);
}

Result pair_show_public(const KeyUse *use, Str *out)
{
    Arena *arena = use->request->arena;
    if (use->key->type->family != FAMILY_ED25519) {
        *out = pem_format(arena, "PUBLIC KEY", use->version->public_key);
        return OK;
    }
    EVP_PKEY *pair = NULL;
    uint8_t bytes[ED25519_KEY_SIZE];
    size_t size = sizeof bytes;
    GUARD(ed25519_pair(use, &pair));
    ENSURE_SSL(EVP_PKEY_get_raw_public_key(pair, bytes, &size) == 1, ERR_INTERNAL, "cannot read a public key");
    *out = base64_encode(arena, str_bytes(bytes, size), BASE64_STANDARD);
    return OK;
}

/* Room for anything that the version's pair puts out. */
static uint8_t *output_for(const KeyUse *use, size_t *size)
{
    *size = (size_t)EVP_PKEY_get_size(use->version->pair);
    return arena_alloc(use->request->arena, *size, 1);
}

static RESULT require_private(const KeyUse *use)
{
    ENSURE(use->version->secret.len > 0, ERR_INVALID, "the version has no private key");
    return use->key->type->bits > QUICK_CURVE_BITS ? txn_require_blocking(use->request->txn) : OK;
}

static RESULT sign_ed25519(const KeyUse *use, UNUSED const SignOptions *options, Str input, Str *out)
{
    EVP_PKEY *pair = NULL;
    GUARD(require_private(use));
    GUARD(ed25519_pair(use, &pair));
    uint8_t *signature = output_for(use, &out->len);
    SCOPED(EVP_MD_CTX_free) EVP_MD_CTX *context = EVP_MD_CTX_new();
    ENSURE_SSL(signature != NULL && context != NULL && EVP_DigestSignInit(context, NULL, NULL, NULL, pair) == 1 &&
                   EVP_DigestSign(context, signature, &out->len, str_data(input), input.len) == 1,
               ERR_INTERNAL, "signing failed");
    out->ptr = (const char *)signature;
    return OK;
}

static RESULT verify_ed25519(const KeyUse *use, UNUSED const SignOptions *options, Str input, Str signature,
                             bool *is_valid)
{
    EVP_PKEY *pair = NULL;
    GUARD(ed25519_pair(use, &pair));
    SCOPED(EVP_MD_CTX_free) EVP_MD_CTX *context = EVP_MD_CTX_new();
    ENSURE_SSL(context != NULL && EVP_DigestVerifyInit(context, NULL, NULL, NULL, pair) == 1, ERR_INTERNAL,
               "verifying failed");
    *is_valid = EVP_DigestVerify(context, str_data(signature), signature.len, str_data(input), input.len) == 1;
    ERR_clear_error();
    return OK;
}

static RESULT set_rsa_padding(const KeyUse *use, const SignOptions *options, Str hash, bool is_signing,
                              EVP_PKEY_CTX *context)
{
    const EVP_MD *digest = options->digest != NULL ? EVP_get_digestbyname(options->digest->openssl_name) : NULL;
    const int room = use->key->type->bits / 8;
    ENSURE(digest == NULL ? hash.len <= (size_t)(room - RSA_PKCS1_PADDING_SIZE)
                          : hash.len == (size_t)EVP_MD_get_size(digest),
           ERR_INVALID, "the prehashed input has the wrong length for the hash algorithm");
    ENSURE(options->is_pkcs1 || options->salt_length <= room - (int)hash.len - 2, ERR_INVALID,
           "the salt length is too great for the key and the hash algorithm");
    int salt_length = options->salt_length == SALT_AS_HASH ? RSA_PSS_SALTLEN_DIGEST : (int)options->salt_length;
    if (options->salt_length == SALT_AUTO)
        salt_length = is_signing ? RSA_PSS_SALTLEN_MAX : RSA_PSS_SALTLEN_AUTO;
    ENSURE_SSL(
        (options->digest == NULL || (digest != NULL && EVP_PKEY_CTX_set_signature_md(context, digest) == 1)) &&
            EVP_PKEY_CTX_set_rsa_padding(context, options->is_pkcs1 ? RSA_PKCS1_PADDING : RSA_PKCS1_PSS_PADDING) == 1 &&
            (options->is_pkcs1 || EVP_PKEY_CTX_set_rsa_pss_saltlen(context, salt_length) == 1),
        ERR_INTERNAL, "cannot set up an RSA signature");
    return OK;
}

/* Readies the context, and replaces the input by its hash. */
static RESULT prepare_signature(const KeyUse *use, const SignOptions *options, bool is_signing, EVP_PKEY_CTX *context,
                                Str *input)
{
    if (!options->is_prehashed)
        GUARD(digest_compute(use->request->arena, options->digest, *input, input));
    ENSURE(input->len > 0, ERR_INVALID, "the prehashed input is empty");
    ENSURE_SSL(context != NULL && (is_signing ? EVP_PKEY_sign_init : EVP_PKEY_verify_init)(context) == 1, ERR_INTERNAL,
               "cannot set up a signature");
    return use->key->type->family == FAMILY_RSA ? set_rsa_padding(use, options, *input, is_signing, context) : OK;
}

static RESULT sign_hash(const KeyUse *use, const SignOptions *options, Str input, Str *out)
{
    GUARD(require_private(use));
    SCOPED(EVP_PKEY_CTX_free) EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, use->version->pair, NULL);
    GUARD(prepare_signature(use, options, true, context, &input));
    uint8_t *signature = output_for(use, &out->len);
    ENSURE_SSL(signature != NULL && EVP_PKEY_sign(context, signature, &out->len, str_data(input), input.len) == 1,
               ERR_INTERNAL, "signing failed");
    out->ptr = (const char *)signature;
    return OK;
}

static RESULT verify_hash(const KeyUse *use, const SignOptions *options, Str input, Str signature, bool *is_valid)
{
    SCOPED(EVP_PKEY_CTX_free) EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, use->version->pair, NULL);
    GUARD(prepare_signature(use, options, false, context, &input));
    *is_valid = EVP_PKEY_verify(context, str_data(signature), signature.len, str_data(input), input.len) == 1;
    ERR_clear_error();
    return OK;
}

static size_t number_size(const KeyUse *use)
{
    return (size_t)(use->key->type->bits + 7) / 8;
}

static RESULT sign_ecdsa(const KeyUse *use, const SignOptions *options, Str input, Str *out)
{
    GUARD(sign_hash(use, options, input, out));
    ENSURE_SSL(!options->is_jws || ecdsa_der_to_pair(use->request->arena, *out, number_size(use), out), ERR_INTERNAL,
               "signing failed");
    return OK;
}

static RESULT verify_ecdsa(const KeyUse *use, const SignOptions *options, Str input, Str signature, bool *is_valid)
{
    uint8_t der[ECDSA_MAX_DER];
    Str pair;
    if (use->key->type->bits > QUICK_CURVE_BITS)
        GUARD(txn_require_blocking(use->request->txn));
    if (options->is_jws)
        signature = ecdsa_pair_to_der(signature, number_size(use), der);
    else
        ENSURE_SSL(ecdsa_der_to_pair(use->request->arena, signature, ECDSA_MAX_NUMBER_SIZE, &pair), ERR_INVALID,
                   "supplied signature is invalid");
    return verify_hash(use, options, input, signature, is_valid);
}

Result pair_oaep(const KeyUse *use, const char *hash, bool is_encrypting, Str input, Str *out)
{
    if (!is_encrypting)
        GUARD(require_private(use));
    uint8_t *output = output_for(use, &out->len);
    SCOPED(EVP_PKEY_CTX_free) EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, use->version->pair, NULL);
    ENSURE_SSL(output != NULL && context != NULL &&
                   (is_encrypting ? EVP_PKEY_encrypt_init : EVP_PKEY_decrypt_init)(context) == 1 &&
                   EVP_PKEY_CTX_set_rsa_padding(context, RSA_PKCS1_OAEP_PADDING) == 1 &&
                   EVP_PKEY_CTX_set_rsa_oaep_md_name(context, hash, NULL) == 1,
               ERR_INTERNAL, "cannot set up RSA-OAEP");
    ENSURE_SSL((is_encrypting ? EVP_PKEY_encrypt : EVP_PKEY_decrypt)(context, output, &out->len, str_data(input),
                                                                     input.len) == 1,
               ERR_INVALID, "%s",
               is_encrypting ? "the plaintext is too long for the RSA key" : "RSA decryption failed");
    out->ptr = (const char *)output;
    return OK;
}

static RESULT run_rsa(const KeyUse *use, bool is_encrypting, Str input, Str *out)
{
    ENSURE(use->associated.len == 0, ERR_INVALID, "associated_data provided for non-AEAD cipher suite %s",
           use->key->type->name);
    return error_wrapped(pair_oaep(use, "SHA256", is_encrypting, input, out));
}

static RESULT encrypt_rsa(const KeyUse *use, Str plaintext, Str *out)
{
    return run_rsa(use, true, plaintext, out);
}

static RESULT decrypt_rsa(const KeyUse *use, Str ciphertext, Str *out)
{
    return run_rsa(use, false, ciphertext, out);
}

const KeyOperations ED25519_OPERATIONS = {generate_pair, .sign = sign_ed25519, .verify = verify_ed25519};
const KeyOperations ECDSA_OPERATIONS = {generate_pair, .sign = sign_ecdsa, .verify = verify_ecdsa};
const KeyOperations RSA_OPERATIONS = {generate_rsa, encrypt_rsa, decrypt_rsa, sign_hash, verify_hash};
