/* The signature algorithms of RFC 7518 and RFC 8037 that use public keys. */
#pragma once

#include "auth/jwt/key_set.h"

typedef enum {
    HASH_SHA256,
    HASH_SHA384,
    HASH_SHA512,
} SignatureHash;

typedef struct {
    const char *name;
    KeyKind key_kind;
    SignatureHash hash;
    int rsa_padding;
    size_t ecdsa_size; /* of each of a signature's two numbers */
} SignatureAlgorithm;

/* NULL for any other name, such as `none` or `HS256`. */
const SignatureAlgorithm *signature_algorithm(Str name);

/* False too for a key of another kind than the algorithm's, and if OpenSSL fails. */
MUST_USE bool signature_verify(const SignatureAlgorithm *algorithm, const PublicKey *key, Str message, Str signature);
