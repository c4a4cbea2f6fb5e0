/*
 * Converts key pairs between OpenSSL's objects and their encodings. A pair that these functions return belongs to the
 * arena.
 */
#pragma once

#include <openssl/err.h>
#include <openssl/evp.h>

#include "base/crypto/openssl_scope.h"
#include "engines/transit/keys/key.h"

#define ED25519_KEY_SIZE 32

/* ENSURE for calls to OpenSSL. It empties the thread's queue of errors, which TLS would take for its own. */
#define ENSURE_SSL(condition, kind, ...)   \
    do {                                   \
        const bool holds_ = (condition);   \
        ERR_clear_error();                 \
        ENSURE(holds_, kind, __VA_ARGS__); \
    } while (0)

/* Takes over `pair`. NULL fails with ERR_INVALID. */
RESULT pair_adopt(Arena *arena, EVP_PKEY *pair, EVP_PKEY **out);

/* From PKCS #8, from SubjectPublicKeyInfo, and from the latter in PEM. */
RESULT pair_parse_private(Arena *arena, Str der, EVP_PKEY **out);
RESULT pair_parse_public(Arena *arena, Str der, EVP_PKEY **out);
RESULT pair_parse_public_pem(Arena *arena, Str pem, EVP_PKEY **out);

/* Whether the pair is of the type's algorithm, curve and size. */
bool pair_fits(const EVP_PKEY *pair, const KeyType *type);

/* Sets the version's material to a pair of the type, once it has proved sound. */
RESULT pair_into_version(Arena *arena, const KeyType *type, EVP_PKEY *pair, bool is_private, KeyVersion *out);

/* PKCS #1 for RSA, SEC 1 for ECDSA. */
RESULT pair_traditional_der(Arena *arena, const EVP_PKEY *pair, Str *out);

/* An Ed25519 version's public key, and its private key as OpenBao holds it: the seed and then the public key. */
Str ed25519_public(const KeyVersion *version);
Str ed25519_private(Arena *arena, const KeyVersion *version);

/* The public key that a use verifies with, as a read of the key shows it: PEM, or for Ed25519 base64. */
RESULT pair_show_public(const KeyUse *use, Str *out);

/* RSA-OAEP in either direction, with a hash as OpenSSL names it. */
RESULT pair_oaep(const KeyUse *use, const char *hash, bool is_encrypting, Str input, Str *out);

/* Takes over what an `i2d` function has allocated, given the length that it returned. */
RESULT der_adopt(Arena *arena, uint8_t *der, int length, Str *out);

/* One block, with its last line break. */
Str pem_format(Arena *arena, const char *label, Str der);
/* The contents of all blocks. */
RESULT pem_parse(Arena *arena, Str text, StrList *out);
/* The version's certificates, without a last line break. */
Str pem_chain(Arena *arena, const KeyVersion *version);
