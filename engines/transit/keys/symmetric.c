/* The operations of AEAD and HMAC keys. A ciphertext is its nonce, the encrypted bytes and the tag. */
#include <sodium.h>

#include "engines/transit/keys/derivation.h"

/* The AEAD's key, and for a convergent key the one that nonces are made with. */
typedef struct {
    Str cipher;
    Str nonce;
} UseKeys;

/* The arguments of one AEAD operation. `whole` is its result, of which `output` is the part still to be written. */
typedef struct {
    Str key;
    Str whole;
    const uint8_t *nonce;
    Str input;
    uint8_t *output;
} AeadOperation;

static RESULT generate_secret(Txn *txn, const Key *key, KeyVersion *out)
{
    return random_str(txn_arena(txn), (size_t)(key->type->bits > 0 ? key->type->bits / 8 : key->size), &out->secret);
}

static RESULT keys_for(const KeyUse *use, UseKeys *out)
{
    Str keys = use->version->secret;
    const size_t size = keys.len;
    if (use->key->kdf != KDF_NONE)
        GUARD(derive_for_use(use, keys, use->key->is_convergent ? size + SHA256_SIZE : size, &keys));
    *out = (UseKeys){str_slice(keys, 0, size), str_from(keys, size)};
    return OK;
}

static RESULT begin_encryption(const KeyUse *use, size_t nonce_size, Str plaintext, AeadOperation *out)
{
    UseKeys keys;
    GUARD(keys_for(use, &keys));
    const size_t size = nonce_size + plaintext.len + AEAD_TAG_SIZE;
    uint8_t *sealed = arena_alloc(use->request->arena, size, 1);
    ENSURE_ALLOCATED(sealed);
    *out = (AeadOperation){keys.cipher, str_bytes(sealed, size), sealed, plaintext, sealed + nonce_size};
    if (!use->key->is_convergent)
        return random_bytes(sealed, nonce_size);
    uint8_t mac[SHA256_SIZE];
    GUARD(hmac_sha256(keys.nonce, plaintext, mac));
    memcpy(sealed, mac, nonce_size);
    return OK;
}

static RESULT begin_decryption(const KeyUse *use, size_t nonce_size, Str ciphertext, AeadOperation *out)
{
    UseKeys keys;
    GUARD(keys_for(use, &keys));
    ENSURE(ciphertext.len >= nonce_size, ERR_INVALID, "invalid ciphertext length");
    ENSURE(ciphertext.len >= nonce_size + AEAD_TAG_SIZE, ERR_INVALID, AEAD_FAILURE);
    const size_t size = ciphertext.len - nonce_size - AEAD_TAG_SIZE;
    uint8_t *plaintext = arena_alloc(use->request->arena, size + 1, 1);
    ENSURE_ALLOCATED(plaintext);
    *out = (AeadOperation){keys.cipher, str_bytes(plaintext, size), str_data(ciphertext),
                           str_from(ciphertext, nonce_size), plaintext};
    return OK;
}

static RESULT encrypt_aes(const KeyUse *use, Str plaintext, Str *out)
{
    AeadOperation operation;
    GUARD(begin_encryption(use, AEAD_NONCE_SIZE, plaintext, &operation));
    *out = operation.whole;
    return aes_gcm_encrypt(operation.key, operation.nonce, use->associated, operation.input, operation.output);
}

static RESULT decrypt_aes(const KeyUse *use, Str ciphertext, Str *out)
{
    AeadOperation operation;
    GUARD(begin_decryption(use, AEAD_NONCE_SIZE, ciphertext, &operation));
    *out = operation.whole;
    return aes_gcm_decrypt(operation.key, operation.nonce, use->associated, operation.input, operation.output);
}

/* libsodium's two forms of ChaCha20-Poly1305 have the same signatures. */
typedef struct {
    size_t nonce_size;
    __typeof__(crypto_aead_chacha20poly1305_ietf_encrypt) *encrypt;
    __typeof__(crypto_aead_chacha20poly1305_ietf_decrypt) *decrypt;
} Chacha;

static Chacha chacha_of(const KeyUse *use)
{
    if (use->key->type->operations == &XCHACHA_OPERATIONS)
        return (Chacha){crypto_aead_xchacha20poly1305_ietf_NPUBBYTES, crypto_aead_xchacha20poly1305_ietf_encrypt,
                        crypto_aead_xchacha20poly1305_ietf_decrypt};
    return (Chacha){crypto_aead_chacha20poly1305_ietf_NPUBBYTES, crypto_aead_chacha20poly1305_ietf_encrypt,
                    crypto_aead_chacha20poly1305_ietf_decrypt};
}

static RESULT encrypt_chacha(const KeyUse *use, Str plaintext, Str *out)
{
    const Chacha chacha = chacha_of(use);
    AeadOperation operation;
    GUARD(begin_encryption(use, chacha.nonce_size, plaintext, &operation));
    ENSURE(chacha.encrypt(operation.output, NULL, str_data(operation.input), operation.input.len,
                          str_data(use->associated), use->associated.len, NULL, operation.nonce,
                          str_data(operation.key)) == 0,
           ERR_INTERNAL, "ChaCha20-Poly1305 failed");
    *out = operation.whole;
    return OK;
}

static RESULT decrypt_chacha(const KeyUse *use, Str ciphertext, Str *out)
{
    const Chacha chacha = chacha_of(use);
    AeadOperation operation;
    GUARD(begin_decryption(use, chacha.nonce_size, ciphertext, &operation));
    ENSURE(chacha.decrypt(operation.output, NULL, NULL, str_data(operation.input), operation.input.len,
                          str_data(use->associated), use->associated.len, operation.nonce,
                          str_data(operation.key)) == 0,
           ERR_INVALID, "chacha20poly1305: message authentication failed");
    *out = operation.whole;
    return OK;
}

const KeyOperations AES_GCM_OPERATIONS = {generate_secret, encrypt_aes, decrypt_aes};
const KeyOperations CHACHA_OPERATIONS = {generate_secret, encrypt_chacha, decrypt_chacha};
const KeyOperations XCHACHA_OPERATIONS = {generate_secret, encrypt_chacha, decrypt_chacha};
const KeyOperations HMAC_OPERATIONS = {generate_secret};
