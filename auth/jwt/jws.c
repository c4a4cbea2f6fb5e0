#include "auth/jwt/jws.h"

#include "base/encoding.h"

#define MAX_QUICK_CHECKS 4

/* Some issuers pad their base64, though they should not. */
static bool decode_part(Arena *arena, Str part, Str *out)
{
    part = str_without_suffix(str_without_suffix(part, STR("=")), STR("="));
    return base64_decode_vartime(arena, part, BASE64_URL_UNPADDED, out);
}

static RESULT read_header(Arena *arena, Str text, Jws *jws)
{
    const Json *header = NULL;
    ENSURE(!failed(json_parse(arena, text, NULL, &header)) && json_kind(header) == JSON_OBJECT, ERR_INVALID,
           "the header is not a JSON object");
    ENSURE(json_get(header, "crit") == NULL, ERR_INVALID,
           "the header names critical extensions, and none is supported");
    const Json *key_id = json_get(header, "kid");
    ENSURE(json_kind(key_id) == JSON_STRING || json_kind(key_id) == JSON_NULL, ERR_INVALID,
           "the header's key ID is not a string");
    jws->key_id = json_as_str(key_id);
    jws->algorithm = signature_algorithm(json_get_str(header, "alg"));
    return OK;
}

Result jws_parse(Arena *arena, Str text, Jws *out)
{
    ENSURE(text.len <= JWS_MAX_SIZE, ERR_INVALID, "the token is larger than %zu bytes", JWS_MAX_SIZE);
    text = str_trim(text);
    Str header;
    Str payload;
    Str rest;
    ENSURE(str_cut(text, '.', &header, &rest) && str_cut(rest, '.', &payload, &rest) && !str_has_byte(rest, '.'),
           ERR_INVALID, "compact JWS format must have three parts");
    *out = (Jws){.signed_text = str_slice(text, 0, header.len + 1 + payload.len)};
    ENSURE(decode_part(arena, header, &header) && decode_part(arena, payload, &out->payload) &&
               decode_part(arena, rest, &out->signature),
           ERR_INVALID, "illegal base64 data");
    return read_header(arena, header, out);
}

static bool may_have_signed(const Jws *jws, const KeySet *keys, const PublicKey *key)
{
    return jws->algorithm != NULL && jws->algorithm->key_kind == key->kind &&
           (!keys->has_ids || jws->key_id.len == 0 || str_eq(jws->key_id, key->id));
}

bool jws_is_slow(const Jws *jws, const KeySet *keys)
{
    size_t checks = 0;
    for (const PublicKey *key = keys->keys; key < keys->keys + keys->count; key++) {
        if (may_have_signed(jws, keys, key) && (key->is_slow || ++checks > MAX_QUICK_CHECKS))
            return true;
    }
    return false;
}

bool jws_verify(const Jws *jws, const KeySet *keys)
{
    for (const PublicKey *key = keys->keys; key < keys->keys + keys->count; key++) {
        if (may_have_signed(jws, keys, key) && signature_verify(jws->algorithm, key, jws->signed_text, jws->signature))
            return true;
    }
    return false;
}
