/* The signed envelope in which Vault and OpenBao may hand out a service token: their "server-side consistent tokens".
 * It is `hvs.` and base64url of a protobuf message that holds the token and an HMAC. Coffer issues none, and accepts
 * those of the tokens that it has taken over. */
#pragma once

#include "base/str.h"

#define ENVELOPE_PREFIX "hvs."

typedef struct {
    Str token; /* the one inside, which is also valid alone */
    Str signed_bytes;
    Str hmac;
} TokenEnvelope;

/* False unless the text is an envelope. It checks no signature. */
MUST_USE bool token_envelope_parse(Arena *arena, Str text, TokenEnvelope *out);

/* Whether the envelope was signed with this key. An empty key has signed nothing. */
RESULT token_envelope_verify(const TokenEnvelope *envelope, Str key, bool *out);
