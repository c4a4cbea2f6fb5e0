/* The `static` seal: an AES-256 key from the configuration, and optionally the one that it replaces. */
#include <stdlib.h>

#include "base/crypto/crypto.h"
#include "base/encoding.h"
#include "base/os/file.h"
#include "seal/direct_decryption.h"
#include "seal/seal_types.h"

typedef struct {
    Str id; /* empty if the key is not configured */
    uint8_t bytes[AEAD_KEY_SIZE];
} StaticKey;

typedef struct {
    StaticKey current;
    StaticKey previous;
} StaticKeys;

typedef struct {
    const char *option;
    const char *variable;
    const char *id_option;
    const char *id_variable;
} KeySource;

static const KeySource CURRENT = {"current_key", "BAO_STATIC_SEAL_CURRENT_KEY", "current_key_id",
                                  "BAO_STATIC_SEAL_CURRENT_KEY_ID"};
static const KeySource PREVIOUS = {"previous_key", "BAO_STATIC_SEAL_PREVIOUS_KEY", "previous_key_id",
                                   "BAO_STATIC_SEAL_PREVIOUS_KEY_ID"};

static Str bytes_of(const StaticKey *key)
{
    return str_bytes(key->bytes, sizeof key->bytes);
}

static RESULT wrap(const Seal *seal, Arena *arena, Str root_key, WrappedKey *out)
{
    const StaticKeys *keys = seal->keys;
    out->key_id = keys->current.id;
    return local_key_wrap(arena, bytes_of(&keys->current), root_key, &out->ciphertext);
}

static RESULT find_key(const Seal *seal, Str key_id, const StaticKey **out)
{
    const StaticKeys *keys = seal->keys;
    const StaticKey *key = str_eq(key_id, keys->current.id) ? &keys->current : &keys->previous;
    ENSURE(key->id.len > 0 && str_eq(key_id, key->id), ERR_INVALID,
           "unknown key ID \"%.*s\": it is neither current_key_id nor previous_key_id", STR_ARG(key_id));
    *out = key;
    return OK;
}

static RESULT unwrap(const Seal *seal, Arena *arena, WrappedKey wrapped, Str *out)
{
    const StaticKey *key = NULL;
    GUARD(find_key(seal, wrapped.key_id, &key));
    return local_key_unwrap(arena, bytes_of(key), wrapped.ciphertext, out);
}

Result static_seal_decrypt(const Seal *seal, Arena *arena, Str key_id, Str sealed, Str *out)
{
    const StaticKey *key = NULL;
    GUARD(find_key(seal, key_id, &key));
    return aead_decrypt(arena, key->bytes, STR_EMPTY, sealed, out);
}

/* The environment wins over the configuration. */
static Str setting(const Json *options, const char *option, const char *variable)
{
    const Str value = str_of(getenv(variable));
    return value.len > 0 ? value : json_get_str(options, option);
}

static bool decode_key(Arena *arena, Str text, Str *out)
{
    if (hex_decode(arena, text, out) && out->len == AEAD_KEY_SIZE)
        return true;
    static const Base64Form forms[] = {BASE64_STANDARD, BASE64_UNPADDED, BASE64_URL, BASE64_URL_UNPADDED};
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        if (base64_decode(arena, text, forms[i], out) && out->len == AEAD_KEY_SIZE)
            return true;
    }
    return false;
}

static size_t count_crlf(Str text)
{
    size_t count = 0;
    for (size_t i = 1; i < text.len; i++)
        count += text.ptr[i - 1] == '\r' && text.ptr[i] == '\n';
    return count;
}

/* What may have happened to 32 raw bytes, if `text` was decoded from them. */
static const char *likely_damage(Str bytes, Str text)
{
    const Str rest = str_from(text, AEAD_KEY_SIZE);
    if (text.len != bytes.len)
        return "; it was saved with a byte-order mark or as UTF-16, which raw bytes do not survive";
    if (str_is(rest, "\n") || str_is(rest, "\r\n"))
        return "; a line end follows its 32 raw bytes";
    if (text.len - count_crlf(text) == AEAD_KEY_SIZE)
        return "; its line feeds seem to have become CRLF, which raw bytes do not survive";
    return text.len == AEAD_KEY_SIZE - 1 ? "; it has 31, as if it had lost a last line end" : "";
}

static RESULT load_key(const KeySource *source, Str value, StaticKey *out)
{
    SCOPED(arena_free) Arena *scratch = arena_new(1024);
    ENSURE_ALLOCATED(scratch);
    GUARD(error_context(file_resolve_reference(scratch, value, &value), "%s", source->option));
    /* Exactly 32 bytes are the key itself, white space and all. Anything else is text, as an editor saved it. */
    Str key = value;
    if (value.len != AEAD_KEY_SIZE) {
        Str text;
        GUARD(file_decode_text(scratch, str_of(source->option), value, &text));
        ENSURE(decode_key(scratch, str_trim(text), &key), ERR_INVALID,
               "%s must be 32 bytes: raw, in hex or in base64%s", source->option, likely_damage(value, text));
    }
    memcpy(out->bytes, key.ptr, key.len);
    return OK;
}

static RESULT read_key(Arena *arena, const Json *options, const KeySource *source, StaticKey *out)
{
    const Str value = setting(options, source->option, source->variable);
    const Str id = setting(options, source->id_option, source->id_variable);
    if (value.len == 0 && id.len == 0)
        return OK;
    ENSURE(value.len > 0, ERR_INVALID, "%s is set, but %s is not", source->id_option, source->option);
    ENSURE(id.len > 0, ERR_INVALID, "%s needs a permanent identifier in %s", source->option, source->id_option);
    out->id = str_copy(arena, id);
    const Result loaded = load_key(source, value, out);
    return failed(loaded) && file_is_external(value) ? (Result){ERR_UNAVAILABLE} : loaded;
}

static RESULT check_keys(const StaticKeys *keys)
{
    ENSURE(keys->current.id.len > 0, ERR_INVALID, "current_key and current_key_id are required");
    if (keys->previous.id.len == 0)
        return OK;
    const bool same_id = str_eq(keys->current.id, keys->previous.id);
    const bool same_key = crypto_equal(bytes_of(&keys->current), bytes_of(&keys->previous));
    ENSURE(same_id || !same_key, ERR_INVALID, "current_key and previous_key are one key under two identifiers");
    ENSURE(same_key || !same_id, ERR_INVALID, "current_key and previous_key are two keys under one identifier");
    return OK;
}

static RESULT static_open(Arena *arena, const Json *options, Seal *seal)
{
    StaticKeys *keys = secret_alloc(sizeof *keys);
    ENSURE_ALLOCATED(keys);
    GUARD(arena_defer(arena, secret_free, keys));
    seal->key_id = str_copy(arena, setting(options, CURRENT.id_option, CURRENT.id_variable));
    GUARD(read_key(arena, options, &CURRENT, &keys->current));
    GUARD(read_key(arena, options, &PREVIOUS, &keys->previous));
    GUARD(check_keys(keys));

    seal->automatic = true;
    seal->wrap = wrap;
    seal->unwrap = unwrap;
    seal->keys = keys;
    return OK;
}

const SealType STATIC_SEAL = {"static", static_open, "current_key,current_key_id,previous_key,previous_key_id"};
