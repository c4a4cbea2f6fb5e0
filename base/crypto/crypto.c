#include "base/crypto/crypto.h"

#include <limits.h>
#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <sodium.h>

#include "base/crypto/openssl_scope.h"
#include "base/encoding.h"

#define UUID_SIZE 16

/* Looking an algorithm up costs more than using it, so each is fetched once. Contexts are not kept: they would hold
 * keys past a seal. */
typedef struct {
    EVP_MD *sha256;
    EVP_CIPHER *aes_128_gcm;
    EVP_CIPHER *aes_256_gcm;
    EVP_MAC_CTX *hmac; /* without a key, to be copied */
    bool ready;
} Algorithms;

static Algorithms algorithms;

static void fetch_algorithms(void)
{
    algorithms.sha256 = EVP_MD_fetch(NULL, "SHA256", NULL);
    algorithms.aes_128_gcm = EVP_CIPHER_fetch(NULL, "AES-128-GCM", NULL);
    algorithms.aes_256_gcm = EVP_CIPHER_fetch(NULL, "AES-256-GCM", NULL);
    EVP_MAC *hmac = EVP_MAC_fetch(NULL, "HMAC", NULL);
    algorithms.hmac = hmac != NULL ? EVP_MAC_CTX_new(hmac) : NULL;
    EVP_MAC_free(hmac);

    const OSSL_PARAM digest[] = {OSSL_PARAM_utf8_string(OSSL_MAC_PARAM_DIGEST, "SHA256", 0), OSSL_PARAM_END};
    algorithms.ready = sodium_init() >= 0 && algorithms.sha256 != NULL && algorithms.aes_128_gcm != NULL &&
                       algorithms.aes_256_gcm != NULL && algorithms.hmac != NULL &&
                       EVP_MAC_CTX_set_params(algorithms.hmac, digest) == 1;
}

static RESULT require_algorithms(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fetch_algorithms);
    ENSURE(algorithms.ready, ERR_INTERNAL, "the cryptographic libraries failed to start");
    return OK;
}

Result random_bytes(void *out, size_t count)
{
    ENSURE(RAND_bytes_ex(NULL, out, count, 0) == 1, ERR_INTERNAL, "the random source failed");
    return OK;
}

/* A call of OpenSSL's generator costs much the same for 16 bytes as for 512, so each thread draws its UUIDs in bulk.
 * Bytes are wiped as they are handed out, and a forked child never repeats its parent's. Keys and nonces never come
 * from here, so a failing source stops the next write. */
static _Thread_local struct {
    uint8_t bytes[32 * UUID_SIZE];
    size_t left;
} reserve;

static void empty_reserve(void)
{
    reserve.left = 0;
}

__attribute__((constructor)) static void empty_reserve_on_fork(void)
{
    if (pthread_atfork(NULL, NULL, empty_reserve) != 0)
        abort();
}

Result random_str(Arena *arena, size_t count, Str *out)
{
    char *bytes = arena_alloc(arena, count, 1);
    ENSURE_ALLOCATED(bytes);
    *out = str_bytes(bytes, count);
    return random_bytes(bytes, count);
}

Result random_uuid(Arena *arena, Str *out)
{
    if (reserve.left == 0) {
        GUARD(random_bytes(reserve.bytes, sizeof reserve.bytes));
        reserve.left = sizeof reserve.bytes;
    }
    reserve.left -= UUID_SIZE;
    *out = uuid_format(arena, reserve.bytes + reserve.left);
    crypto_wipe(reserve.bytes + reserve.left, UUID_SIZE);
    return arena_check(arena);
}

Result random_base62(Arena *arena, size_t length, Str *out)
{
    static const char DIGITS[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789";
    char *text = arena_alloc(arena, length + 1, 1);
    ENSURE_ALLOCATED(text);
    for (size_t done = 0; done < length;) {
        GUARD(random_bytes(text + done, length - done));
        for (size_t i = done; i < length; i++) {
            const size_t value = (uint8_t)text[i] % 64;
            if (value < sizeof DIGITS - 1) /* the other two are drawn again, to keep it uniform */
                text[done++] = DIGITS[value];
        }
    }
    *out = (Str){text, length};
    return OK;
}

bool crypto_equal(Str a, Str b)
{
    return a.len == b.len && CRYPTO_memcmp(str_data(a), str_data(b), a.len) == 0;
}

void crypto_wipe(void *memory, size_t size)
{
    if (size > 0)
        explicit_bzero(memory, size);
}

void *secret_alloc(size_t size)
{
    /* libsodium puts the memory at the end of a page, so only a rounded size is aligned. */
    const size_t rounded = (size + 15) & ~(size_t)15;
    void *memory = rounded >= size && !failed(require_algorithms()) ? sodium_malloc(rounded) : NULL;
    return memory != NULL ? memset(memory, 0, rounded) : NULL;
}

void secret_free(void *memory)
{
    sodium_free(memory);
}

Result sha256(Str data, uint8_t out[static SHA256_SIZE])
{
    GUARD(require_algorithms());
    ENSURE(EVP_Digest(str_data(data), data.len, out, NULL, algorithms.sha256, NULL) == 1, ERR_INTERNAL,
           "SHA-256 failed");
    return OK;
}

/* A NULL key stands for the context's last one. */
static RESULT run_hmac(EVP_MAC_CTX *context, const uint8_t *key, size_t key_size, Str data, uint8_t *out)
{
    size_t written = 0;
    ENSURE(context != NULL && EVP_MAC_init(context, key, key_size, NULL) == 1 &&
               EVP_MAC_update(context, str_data(data), data.len) == 1 &&
               EVP_MAC_final(context, out, &written, SHA256_SIZE) == 1,
           ERR_INTERNAL, "HMAC failed");
    return OK;
}

Result hmac_sha256(Str key, Str data, uint8_t out[static SHA256_SIZE])
{
    GUARD(require_algorithms());
    SCOPED(EVP_MAC_CTX_free) EVP_MAC_CTX *context = EVP_MAC_CTX_dup(algorithms.hmac);
    return run_hmac(context, str_data(key), key.len, data, out);
}

static void free_hmac(void *context)
{
    EVP_MAC_CTX_free(context);
}

Result hmac_new(Arena *arena, Str key, Hmac **out)
{
    GUARD(require_algorithms());
    EVP_MAC_CTX *context = EVP_MAC_CTX_dup(algorithms.hmac);
    GUARD(arena_defer(arena, free_hmac, context));
    ENSURE(context != NULL && EVP_MAC_init(context, str_data(key), key.len, NULL) == 1, ERR_INTERNAL, "HMAC failed");
    *out = (Hmac *)context;
    return OK;
}

Result hmac_of(Hmac *hmac, Str data, uint8_t out[static SHA256_SIZE])
{
    return run_hmac((EVP_MAC_CTX *)hmac, NULL, 0, data, out);
}

void name_hash(const uint8_t key[static NAME_HASH_KEY_SIZE], Str name, uint8_t out[static NAME_HASH_SIZE])
{
    (void)crypto_shorthash_siphashx24(out, str_data(name), name.len, key);
}

/* Runs AES-GCM over `input` in either direction, up to the point where the tag is made or checked. */
static RESULT run_cipher(EVP_CIPHER_CTX *context, bool encrypt, Str key, const uint8_t *nonce, Str associated,
                         Str input, uint8_t *output)
{
    GUARD(require_algorithms());
    ENSURE(associated.len <= INT_MAX && input.len <= INT_MAX, ERR_TOO_LARGE, "too much data for one cipher call");
    ENSURE(key.len == AEAD_KEY_SIZE || key.len == AEAD_KEY_SIZE / 2, ERR_INTERNAL, "an AES key has the wrong size");
    const EVP_CIPHER *cipher = key.len == AEAD_KEY_SIZE ? algorithms.aes_256_gcm : algorithms.aes_128_gcm;
    int written = 0;
    ENSURE(context != NULL && EVP_CipherInit_ex2(context, cipher, str_data(key), nonce, encrypt, NULL) == 1 &&
               EVP_CipherUpdate(context, NULL, &written, str_data(associated), (int)associated.len) == 1 &&
               EVP_CipherUpdate(context, output, &written, str_data(input), (int)input.len) == 1,
           ERR_INTERNAL, "AES-GCM failed");
    return OK;
}

Result aes_gcm_encrypt(Str key, const uint8_t *nonce, Str associated, Str plaintext, uint8_t *sealed)
{
    SCOPED(EVP_CIPHER_CTX_free) EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    GUARD(run_cipher(context, true, key, nonce, associated, plaintext, sealed));
    uint8_t *tag = sealed + plaintext.len;
    int written = 0;
    ENSURE(EVP_CipherFinal_ex(context, tag, &written) == 1 &&
               EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, AEAD_TAG_SIZE, tag) == 1,
           ERR_INTERNAL, "AES-GCM failed");
    return OK;
}

Result aes_gcm_decrypt(Str key, const uint8_t *nonce, Str associated, Str sealed, uint8_t *plaintext)
{
    ENSURE(sealed.len >= AEAD_TAG_SIZE, ERR_INVALID, AEAD_FAILURE);
    const Str ciphertext = str_slice(sealed, 0, sealed.len - AEAD_TAG_SIZE);
    uint8_t tag[AEAD_TAG_SIZE];
    memcpy(tag, sealed.ptr + ciphertext.len, sizeof tag);

    SCOPED(EVP_CIPHER_CTX_free) EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    GUARD(run_cipher(context, false, key, nonce, associated, ciphertext, plaintext));
    int written = 0;
    ENSURE(EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, sizeof tag, tag) == 1 &&
               EVP_CipherFinal_ex(context, plaintext + ciphertext.len, &written) == 1,
           ERR_INVALID, AEAD_FAILURE);
    return OK;
}

Result aead_encrypt(Arena *arena, const uint8_t key[static AEAD_KEY_SIZE], Str header, Str associated, Str plaintext,
                    Str *out)
{
    const size_t size = header.len + AEAD_NONCE_SIZE + plaintext.len + AEAD_TAG_SIZE;
    uint8_t *sealed = arena_alloc(arena, size, 1);
    ENSURE_ALLOCATED(sealed);
    uint8_t *nonce = mempcpy(sealed, str_data(header), header.len);
    GUARD(random_bytes(nonce, AEAD_NONCE_SIZE));
    GUARD(aes_gcm_encrypt(str_bytes(key, AEAD_KEY_SIZE), nonce, associated, plaintext, nonce + AEAD_NONCE_SIZE));
    *out = str_bytes(sealed, size);
    return OK;
}

Result aead_decrypt(Arena *arena, const uint8_t key[static AEAD_KEY_SIZE], Str associated, Str sealed, Str *out)
{
    ENSURE(sealed.len >= AEAD_NONCE_SIZE + AEAD_TAG_SIZE, ERR_INVALID, AEAD_FAILURE);
    const size_t size = sealed.len - AEAD_NONCE_SIZE - AEAD_TAG_SIZE;
    uint8_t *plaintext = arena_alloc(arena, size + 1, 1);
    ENSURE_ALLOCATED(plaintext);
    GUARD(aes_gcm_decrypt(str_bytes(key, AEAD_KEY_SIZE), str_data(sealed), associated,
                          str_from(sealed, AEAD_NONCE_SIZE), plaintext));
    *out = str_bytes(plaintext, size);
    return OK;
}
