#include "cli/reencrypt/column_value.h"

#include "base/crypto/digest.h"
#include "base/encoding.h"
#include "base/json/json.h"
#include "cli/reencrypt/message_pack.h"

#define CIPHERTEXT_PREFIX STR("vault:v")
#define KEY_ID_PREFIX STR("vt/")
#define UNKNOWN_FORM "it is neither a transit ciphertext nor an Active Record Encryption message"

Result value_key_id(Arena *arena, Str key_name, Str *out)
{
    static const Digest SHA1_DIGEST = {"sha1", "SHA1"};
    Str digest;
    GUARD(digest_compute(arena, &SHA1_DIGEST, key_name, &digest));
    *out = str_concat(arena, KEY_ID_PREFIX, hex_encode(arena, str_slice(digest, 0, 2)));
    return OK;
}

/* `part` is the encoded ciphertext within `whole`. */
static RESULT take(Str whole, Str part, Str ciphertext, Value *out)
{
    Str digits;
    Str payload;
    ENSURE(str_starts(ciphertext, CIPHERTEXT_PREFIX) &&
               str_cut(str_from(ciphertext, CIPHERTEXT_PREFIX.len), ':', &digits, &payload) &&
               str_to_int(digits, &out->version) && out->version >= 0,
           ERR_INVALID, "its ciphertext names no version");
    if (out->version == 0) /* the first releases of Vault counted from 0 */
        out->version = 1;
    out->ciphertext = ciphertext;
    out->before = str_slice(whole, 0, (size_t)(part.ptr - whole.ptr));
    out->after = str_from(whole, out->before.len + part.len);
    return OK;
}

/* Another provider's id proves nothing: an application may wrap with transit in a provider of its own. */
static bool belongs_elsewhere(Str wrapped_key, Str its_key_id, Str key_id)
{
    return !str_eq(its_key_id, key_id) &&
           (str_starts(its_key_id, KEY_ID_PREFIX) || !str_starts(wrapped_key, CIPHERTEXT_PREFIX));
}

static RESULT read_packed_message(Str bytes, Str key_id, Value *out)
{
    PackedHeaders headers;
    ENSURE(message_pack_read(bytes, &headers), ERR_INVALID, UNKNOWN_FORM);
    out->encoding = ENCODED_MESSAGE_PACK;
    if (belongs_elsewhere(headers.wrapped_key, headers.key_id, key_id))
        return OK;
    return take(bytes, headers.wrapped_key_item, headers.wrapped_key, out);
}

static bool lies_within(Str part, Str whole)
{
    return (uintptr_t)part.ptr - (uintptr_t)whole.ptr < whole.len;
}

static RESULT read_json_message(Arena *arena, Str text, Str key_id, Value *out)
{
    const Json *message = NULL;
    ENSURE(!failed(json_parse(arena, text, NULL, &message)) && json_get(message, "p") != NULL, ERR_INVALID,
           UNKNOWN_FORM);
    Str encoded = json_get_str(json_get(message, "h"), "k");
    Str wrapped_key;
    Str its_key_id;
    ENSURE(base64_decode(arena, encoded, BASE64_STANDARD, &wrapped_key) &&
               base64_decode(arena, json_get_str(json_get(message, "h"), "i"), BASE64_STANDARD, &its_key_id),
           ERR_INVALID, "a header of its message is not base64");
    out->encoding = ENCODED_BASE64;
    if (belongs_elsewhere(wrapped_key, its_key_id, key_id))
        return OK;
    /* The parser copies a string that has escapes. Written afresh, base64 has none. */
    if (!lies_within(encoded, text)) {
        text = json_to_text(arena, message);
        GUARD(json_parse(arena, text, NULL, &message));
        encoded = json_get_str(json_get(message, "h"), "k");
    }
    ENSURE(lies_within(encoded, text), ERR_INVALID, "its message has no wrapped key in plain base64");
    return take(text, encoded, wrapped_key, out);
}

Result value_read(Arena *arena, Str bytes, Str key_id, Value *out)
{
    *out = (Value){.is_quoted = str_starts(str_trim(bytes), STR("\""))};
    if (str_starts(bytes, MESSAGE_PACK_SIGNATURE))
        return read_packed_message(bytes, key_id, out);
    if (out->is_quoted) {
        const Json *string = NULL;
        ENSURE(!failed(json_parse(arena, bytes, NULL, &string)), ERR_INVALID, UNKNOWN_FORM);
        bytes = json_as_str(string);
    }
    const Str bare = str_trim(bytes);
    return str_starts(bare, CIPHERTEXT_PREFIX) ? take(bytes, bare, bare, out)
                                               : read_json_message(arena, bytes, key_id, out);
}

Str value_with(Arena *arena, const Value *value, Str ciphertext)
{
    Buf whole = buf_new(arena);
    buf_add(&whole, value->before);
    if (value->encoding == ENCODED_MESSAGE_PACK)
        message_pack_add_string(&whole, ciphertext);
    else
        buf_add(&whole,
                value->encoding == ENCODED_BASE64 ? base64_encode(arena, ciphertext, BASE64_STANDARD) : ciphertext);
    buf_add(&whole, value->after);
    return value->is_quoted ? json_to_text(arena, json_new_str(arena, buf_str(&whole))) : buf_str(&whole);
}
