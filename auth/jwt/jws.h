/* A signed token in the compact form of RFC 7515. */
#pragma once

#include "auth/jwt/signature.h"

#define JWS_MAX_SIZE ((size_t)256 << 10)

typedef struct {
    const SignatureAlgorithm *algorithm; /* NULL for one that no key can verify */
    Str key_id;
    Str signed_text;
    Str payload; /* decoded, and not to be trusted until the signature is verified */
    Str signature;
} Jws;

/* Takes the token apart, and checks no signature. Fails with ERR_INVALID, quoting nothing. */
RESULT jws_parse(Arena *arena, Str text, Jws *out);

/* Whether trying the keys that may have signed the token takes too long for an event loop. */
bool jws_is_slow(const Jws *jws, const KeySet *keys);

/* Whether one of the keys signed the token. Keys that the header carries or points to count for nothing. */
MUST_USE bool jws_verify(const Jws *jws, const KeySet *keys);
