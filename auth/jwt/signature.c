#include "auth/jwt/signature.h"

#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/rsa.h>

#include "base/crypto/ecdsa_signature.h"
#include "base/crypto/openssl_scope.h"

#define CACHED_CONTEXTS 16

static const SignatureAlgorithm ALGORITHMS[] = {
    {"RS256", KEY_RSA, HASH_SHA256, RSA_PKCS1_PADDING},     {"RS384", KEY_RSA, HASH_SHA384, RSA_PKCS1_PADDING},
    {"RS512", KEY_RSA, HASH_SHA512, RSA_PKCS1_PADDING},     {"PS256", KEY_RSA, HASH_SHA256, RSA_PKCS1_PSS_PADDING},
    {"PS384", KEY_RSA, HASH_SHA384, RSA_PKCS1_PSS_PADDING}, {"PS512", KEY_RSA, HASH_SHA512, RSA_PKCS1_PSS_PADDING},
    {"ES256", KEY_P256, HASH_SHA256, .ecdsa_size = 32},     {"ES384", KEY_P384, HASH_SHA384, .ecdsa_size = 48},
    {"ES512", KEY_P521, HASH_SHA512, .ecdsa_size = 66},     {"EdDSA", KEY_ED25519},
};

const SignatureAlgorithm *signature_algorithm(Str name)
{
    for (const SignatureAlgorithm *algorithm = ALGORITHMS; algorithm < ALGORITHMS + COUNT_OF(ALGORITHMS); algorithm++) {
        if (str_is(name, algorithm->name))
            return algorithm;
    }
    return NULL;
}

/* Setting up a context adds a fifth to an RSA check and takes OpenSSL's global locks, so each thread keeps those that
 * it made last. A context holds its key, so no other key can turn up at the same address. */

typedef struct {
    const SignatureAlgorithm *algorithm;
    EVP_PKEY_CTX *context;
} CachedContext;

typedef struct {
    CachedContext cached[CACHED_CONTEXTS];
    size_t oldest;
    EVP_MD_CTX *hasher;
} ThreadContexts;

static _Thread_local ThreadContexts thread_contexts;
static pthread_key_t thread_exit_hook;
static bool has_exit_hook;
static EVP_MD *hashes[HASH_SHA512 + 1];

static void free_contexts(void *pointer)
{
    ThreadContexts *contexts = pointer;
    for (size_t i = 0; i < CACHED_CONTEXTS; i++)
        EVP_PKEY_CTX_free(contexts->cached[i].context);
    EVP_MD_CTX_free(contexts->hasher);
    *contexts = (ThreadContexts){0};
}

static void prepare_process(void)
{
    hashes[HASH_SHA256] = EVP_MD_fetch(NULL, "SHA256", NULL);
    hashes[HASH_SHA384] = EVP_MD_fetch(NULL, "SHA384", NULL);
    hashes[HASH_SHA512] = EVP_MD_fetch(NULL, "SHA512", NULL);
    has_exit_hook = pthread_key_create(&thread_exit_hook, free_contexts) == 0;
}

static ThreadContexts *contexts_of_thread(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (thread_contexts.hasher == NULL) {
        pthread_once(&once, prepare_process);
        if (has_exit_hook && pthread_setspecific(thread_exit_hook, &thread_contexts) == 0)
            thread_contexts.hasher = EVP_MD_CTX_new();
    }
    return thread_contexts.hasher != NULL ? &thread_contexts : NULL;
}

static EVP_PKEY_CTX *context_new(const SignatureAlgorithm *algorithm, EVP_PKEY *key)
{
    SCOPED(EVP_PKEY_CTX_free) EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, key, NULL);
    if (context == NULL || EVP_PKEY_verify_init(context) != 1 ||
        (algorithm->key_kind == KEY_RSA && EVP_PKEY_CTX_set_rsa_padding(context, algorithm->rsa_padding) != 1) ||
        EVP_PKEY_CTX_set_signature_md(context, hashes[algorithm->hash]) != 1)
        return NULL;
    return TAKE(context);
}

static EVP_PKEY_CTX *context_for(ThreadContexts *contexts, const SignatureAlgorithm *algorithm, EVP_PKEY *key)
{
    for (const CachedContext *cached = contexts->cached; cached < contexts->cached + CACHED_CONTEXTS; cached++) {
        if (cached->algorithm == algorithm && EVP_PKEY_CTX_get0_pkey(cached->context) == key)
            return cached->context;
    }
    EVP_PKEY_CTX *context = context_new(algorithm, key);
    if (context != NULL) {
        CachedContext *place = &contexts->cached[contexts->oldest++ % CACHED_CONTEXTS];
        EVP_PKEY_CTX_free(place->context);
        *place = (CachedContext){algorithm, context};
    }
    return context;
}

static bool verify_hashed(const SignatureAlgorithm *algorithm, EVP_PKEY *key, Str message, Str signature)
{
    ThreadContexts *contexts = contexts_of_thread();
    if (contexts == NULL || hashes[algorithm->hash] == NULL)
        return false;
    EVP_PKEY_CTX *context = context_for(contexts, algorithm, key);
    uint8_t digest[EVP_MAX_MD_SIZE];
    unsigned digest_size = 0;
    return context != NULL && EVP_DigestInit_ex2(contexts->hasher, hashes[algorithm->hash], NULL) == 1 &&
           EVP_DigestUpdate(contexts->hasher, message.ptr, message.len) == 1 &&
           EVP_DigestFinal_ex(contexts->hasher, digest, &digest_size) == 1 &&
           EVP_PKEY_verify(context, (const uint8_t *)signature.ptr, signature.len, digest, digest_size) == 1;
}

/* A token holds the two numbers side by side; OpenSSL wants them in DER. */
static bool verify_ecdsa(const SignatureAlgorithm *algorithm, EVP_PKEY *key, Str message, Str signature)
{
    uint8_t bytes[ECDSA_MAX_DER];
    const Str der = ecdsa_pair_to_der(signature, algorithm->ecdsa_size, bytes);
    return der.len > 0 && verify_hashed(algorithm, key, message, der);
}

static bool verify_eddsa(EVP_PKEY *key, Str message, Str signature)
{
    SCOPED(EVP_MD_CTX_free) EVP_MD_CTX *context = EVP_MD_CTX_new();
    return context != NULL && EVP_DigestVerifyInit(context, NULL, NULL, NULL, key) == 1 &&
           EVP_DigestVerify(context, (const uint8_t *)signature.ptr, signature.len, (const uint8_t *)message.ptr,
                            message.len) == 1;
}

bool signature_verify(const SignatureAlgorithm *algorithm, const PublicKey *key, Str message, Str signature)
{
    if (key->kind != algorithm->key_kind)
        return false;
    const bool is_valid = key->kind == KEY_RSA       ? verify_hashed(algorithm, key->key, message, signature)
                          : key->kind == KEY_ED25519 ? verify_eddsa(key->key, message, signature)
                                                     : verify_ecdsa(algorithm, key->key, message, signature);
    if (!is_valid)
        ERR_clear_error(); /* TLS on this thread would take them for its own */
    return is_valid;
}
