/* The hash functions that the API lets a caller choose, by their names there. */
#pragma once

#include "base/str.h"

#define DIGEST_NAMES "sha2-224, sha2-256, sha2-384, sha2-512, sha3-224, sha3-256, sha3-384 or sha3-512"

typedef struct {
    const char *name;
    const char *openssl_name;
} Digest;

/* NULL for a name that is not one of DIGEST_NAMES. */
const Digest *digest_find(Str name);

/* The result is in the arena. */
RESULT digest_compute(Arena *arena, const Digest *digest, Str data, Str *out);
