/* Where a mount's public keys come from, and loading them from there. */
#pragma once

#include "auth/jwt/key_set.h"
#include "base/crypto/crypto.h"
#include "base/net/http_client.h"

#define KEY_FETCH_TIMEOUT (10 * SECOND) /* for discovery and the key set together */
#define KEY_FETCH_MAX_REPLY ((size_t)1 << 20)

typedef enum {
    SOURCE_STATIC,
    SOURCE_JWKS,
    SOURCE_DISCOVERY,
} KeySourceKind;

typedef struct {
    KeySourceKind kind;
    StrList pems;
    Str url;
    HttpTrust trust;
    /* Of all the above: sources with one fingerprint may share their keys. */
    uint8_t fingerprint[SHA256_SIZE];
    uint64_t hash;
} KeySource;

/* The source that a mount's stored configuration names. It borrows from the document. */
RESULT key_source_of_config(Arena *arena, const Json *config, KeySource *out);

/* Parses or fetches the keys, so it blocks. The caller releases the set. An error quotes nothing of a reply. */
RESULT key_source_load(const KeySource *source, KeySet **out);
