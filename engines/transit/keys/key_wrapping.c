#include "engines/transit/keys/key_wrapping.h"

#include "api/routes/fields.h"
#include "base/crypto/openssl_scope.h"
#include "engines/transit/keys/key_pair.h"

#define WRAP_BLOCK 8
#define MAX_WRAPPED_SIZE 8192

Result byok_hash(const Request *request, const char *field, const char **out)
{
    static const char *const NAMES[] = {"SHA1", "SHA224", "SHA256", "SHA384", "SHA512"};
    const Str name = field_has(request, field) ? field_str(request, field) : STR("SHA256");
    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        *out = NAMES[i];
        if (str_eq_fold(name, str_of(*out)))
            return OK;
    }
    return FAIL(ERR_INVALID, "unknown hash function; must be SHA1, SHA224, SHA256, SHA384 or SHA512");
}

Key byok_wrapping_key_settings(void)
{
    return (Key){.id = STR("wrapping"), .type = key_type_named(STR("rsa-4096")), .latest = 1, .min_decryption = 1};
}

Result byok_wrapping_key(const Request *request, KeyUse *out)
{
    Key *key = ARENA_NEW(request->arena, Key);
    ENSURE_ALLOCATED(key);
    *key = byok_wrapping_key_settings();
    *out = (KeyUse){request, key};
    bool exists = false;
    GUARD(key_version_exists(request->storage, key->id, 1, &exists));
    if (!exists) {
        KeyVersion version = {0};
        GUARD(txn_require_blocking(request->txn));
        GUARD(key->type->operations->generate(request->txn, key, &version));
        version.number = 1;
        version.created = request->now;
        GUARD(key_version_save(request->storage, key, &version));
    }
    return key_version(request->storage, key, 1, &out->version);
}

static RESULT run_key_wrap(Arena *arena, Str key, bool is_wrapping, Str input, Str *out)
{
    const EVP_CIPHER *cipher = key.len == 16 ? EVP_aes_128_wrap_pad() : key.len == 32 ? EVP_aes_256_wrap_pad() : NULL;
    ENSURE(cipher != NULL, ERR_INVALID, "the ephemeral AES key must have 128 or 256 bits");
    uint8_t *output = arena_alloc(arena, input.len + (size_t)2 * WRAP_BLOCK, 1);
    SCOPED(EVP_CIPHER_CTX_free) EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    ENSURE_SSL(output != NULL && context != NULL &&
                   EVP_CipherInit_ex2(context, cipher, str_data(key), NULL, is_wrapping, NULL) == 1,
               ERR_INTERNAL, "cannot set up AES key wrapping");
    int size = 0;
    ENSURE_SSL(EVP_CipherUpdate(context, output, &size, str_data(input), (int)input.len) == 1 && size > 0, ERR_INVALID,
               "the wrapped key material is damaged");
    *out = str_bytes(output, (size_t)size);
    return OK;
}

Result byok_wrap(const KeyUse *recipient, const char *hash, Str material, Str *out)
{
    Arena *arena = recipient->request->arena;
    Str ephemeral;
    Str head;
    Str body;
    GUARD(random_str(arena, AEAD_KEY_SIZE, &ephemeral));
    GUARD(pair_oaep(recipient, hash, true, ephemeral, &head));
    GUARD(run_key_wrap(arena, ephemeral, true, material, &body));
    *out = str_concat(arena, head, body);
    return OK;
}

Result byok_unwrap(const KeyUse *recipient, const char *hash, Str wrapped, Str *out)
{
    const size_t head_size = (size_t)recipient->key->type->bits / 8;
    ENSURE(wrapped.len >= head_size + (size_t)2 * WRAP_BLOCK, ERR_INVALID, "provided ciphertext is too short");
    ENSURE(wrapped.len <= MAX_WRAPPED_SIZE, ERR_INVALID, "provided ciphertext is too long");
    Str ephemeral;
    GUARD(error_context(pair_oaep(recipient, hash, false, str_slice(wrapped, 0, head_size), &ephemeral),
                        "the ciphertext was not made for this mount's wrapping key with this hash function"));
    return run_key_wrap(recipient->request->arena, ephemeral, false, str_from(wrapped, head_size), out);
}
