/* The public keys of an issuer, parsed once and shared between threads. */
#pragma once

#include <openssl/types.h>
#include <stdatomic.h>

#include "base/json/json.h"

#define KEY_SET_MAX_KEYS 100
#define KEY_SET_MAX_ID 1024
#define KEY_MIN_RSA_BITS 1024
#define KEY_MAX_RSA_BITS 16384

typedef enum {
    KEY_RSA,
    KEY_P256,
    KEY_P384,
    KEY_P521,
    KEY_ED25519,
} KeyKind;

typedef struct {
    Str id;
    KeyKind kind;
    bool is_slow; /* a check takes too long for an event loop */
    EVP_PKEY *key;
} PublicKey;

/* Never changes once made. */
typedef struct {
    PublicKey *keys;
    size_t count;
    bool has_ids; /* a token's `kid` picks among the keys */
    atomic_size_t references;
    Arena *arena;
} KeySet;

/* Each text is one PEM public key or certificate. Fails with ERR_INVALID. The caller releases the set. */
RESULT key_set_from_pems(StrList texts, KeySet **out);

/* The same for a JWK set (RFC 7517). Keys for encryption, of unknown types, or malformed, are skipped. */
RESULT key_set_from_jwks(const Json *document, KeySet **out);

/* Take and drop a reference. Both accept NULL. */
KeySet *key_set_hold(KeySet *set);
void key_set_release(KeySet *set);
DEFINE_CLEANUP(KeySet, key_set_release)
