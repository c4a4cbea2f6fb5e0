#include "auth/token/envelope.h"

#include "base/crypto/crypto.h"
#include "base/encoding.h"
#include "base/reader.h"

#define MAX_ENVELOPE_LENGTH 256
#define MAX_ONE_BYTE_LENGTH 127

/* Protobuf's tags. An envelope is always written in one way, so no other order or length needs to be read. */
#define VERSION_ONE STR("\x08\x01")
#define HMAC_TAG '\x12'
#define CONTENT_TAG '\x1a'
#define TOKEN_TAG '\x0a'

static bool read_field(Str *rest, char tag, Str *out)
{
    uint64_t length = 0;
    return read_if(rest, tag) && read_big_endian(rest, 1, &length) && length <= MAX_ONE_BYTE_LENGTH &&
           read_bytes(rest, length, out);
}

bool token_envelope_parse(Arena *arena, Str text, TokenEnvelope *out)
{
    Str rest;
    if (!read_prefix(&text, STR(ENVELOPE_PREFIX)) || text.len > MAX_ENVELOPE_LENGTH ||
        !base64_decode(arena, text, BASE64_URL_UNPADDED, &rest))
        return false;
    if (!read_prefix(&rest, VERSION_ONE) || !read_field(&rest, HMAC_TAG, &out->hmac) ||
        !read_field(&rest, CONTENT_TAG, &out->signed_bytes) || rest.len > 0)
        return false;
    /* After the token comes a position in storage, which means nothing here. */
    Str content = out->signed_bytes;
    return out->hmac.len == SHA256_SIZE && read_field(&content, TOKEN_TAG, &out->token);
}

Result token_envelope_verify(const TokenEnvelope *envelope, Str key, bool *out)
{
    uint8_t expected[SHA256_SIZE];
    GUARD(hmac_sha256(key, envelope->signed_bytes, expected));
    *out = key.len > 0 && crypto_equal(envelope->hmac, str_bytes(expected, sizeof expected));
    return OK;
}
