#include "seal/barrier/root_key.h"

#include "base/reader.h"

#define FORMAT STR("\x01")

Result key_generate(Arena *arena, Str *out)
{
    char *key = arena_alloc(arena, ROOT_KEY_SIZE, 1);
    ENSURE_ALLOCATED(key);
    *out = str_bytes(key, ROOT_KEY_SIZE);
    return random_bytes(key, ROOT_KEY_SIZE);
}

/* The key is in the arena, which wipes it. */
static RESULT derive_row_key(Arena *arena, Str root_key, Str storage_key, uint8_t **out)
{
    ENSURE(root_key.len == ROOT_KEY_SIZE, ERR_INVALID, "the root key has the wrong length");
    *out = arena_alloc(arena, SHA256_SIZE, 1);
    ENSURE_ALLOCATED(*out);
    return hmac_sha256(root_key, storage_key, *out);
}

Result root_key_encrypt(Arena *arena, Str root_key, Str storage_key, Str plaintext, Str *out)
{
    uint8_t *key = NULL;
    GUARD(derive_row_key(arena, root_key, storage_key, &key));
    return aead_encrypt(arena, key, FORMAT, FORMAT, plaintext, out);
}

Result root_key_decrypt(Arena *arena, Str root_key, Str storage_key, Str stored, Str *out)
{
    Str format;
    ENSURE(read_bytes(&stored, 1, &format) && str_eq(format, FORMAT), ERR_INVALID, "unknown format");
    uint8_t *key = NULL;
    GUARD(derive_row_key(arena, root_key, storage_key, &key));
    return aead_decrypt(arena, key, FORMAT, stored, out);
}
