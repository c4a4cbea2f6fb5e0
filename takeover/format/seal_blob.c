#include "takeover/format/seal_blob.h"

#include "base/crypto/crypto.h"
#include "seal/direct_decryption.h"
#include "takeover/format/protobuf.h"

static RESULT decrypt_gcm(Arena *arena, Str key, Str sealed, Str *out)
{
    ENSURE(key.len == AEAD_KEY_SIZE, ERR_INVALID, "the key is not %d bytes long", AEAD_KEY_SIZE);
    return aead_decrypt(arena, str_data(key), STR_EMPTY, sealed, out);
}

/* The key that a PKCS#11 blob names as `label:id`, in the options of seal/kms/pkcs11/. */
static const Json *pkcs11_key_named(Arena *arena, Str key_id)
{
    const size_t colon = str_find_last_byte(key_id, ':');
    if (colon == STR_NOT_FOUND)
        return NULL;
    const Str id = str_without_prefix(str_from(key_id, colon + 1), STR("0x"));
    Json *key = json_new_object(arena);
    json_set_str(key, "label", str_slice(key_id, 0, colon));
    json_set_str(key, "id", id.len > 0 ? str_concat(arena, STR("0x"), id) : STR_EMPTY);
    return key;
}

static RESULT decrypt_pkcs11(Arena *arena, const Seal *seal, Str key_id, Str sealed, Str *out)
{
    const Result configured = kms_seal_decrypt(seal, arena, NULL, sealed, out);
    const Json *earlier_key = pkcs11_key_named(arena, key_id);
    if (configured.kind != ERR_INVALID || earlier_key == NULL)
        return configured;
    return kms_seal_decrypt(seal, arena, earlier_key, sealed, out);
}

Result bao_blob_decrypt(Arena *arena, const Seal *seal, Str blob, Str *out)
{
    ENSURE(seal->missing.len == 0, ERR_UNAVAILABLE, "%.*s", STR_ARG(seal->missing));
    ENSURE(seal->automatic, ERR_INVALID, "the seal needs shares");
    Bao__Blob *message = NULL;
    GUARD(PROTO_DECODE(arena, blob, blob, &message));
    const Str key_id = message->key != NULL ? proto_str(message->key->id) : STR_EMPTY;
    const Str wrapped_key = message->key != NULL ? proto_str(message->key->wrapped_key) : STR_EMPTY;
    const Str sealed = str_concat(arena, proto_str(message->nonce), proto_str(message->ciphertext));
    GUARD(arena_check(arena));

    if (str_is(str_of(seal->type), "static"))
        return static_seal_decrypt(seal, arena, key_id, sealed, out);
    if (str_is(str_of(seal->type), "pkcs11"))
        return decrypt_pkcs11(arena, seal, key_id, sealed, out);
    if (wrapped_key.len == 0)
        return kms_seal_decrypt(seal, arena, NULL, proto_str(message->ciphertext), out);
    Str data_key;
    GUARD(kms_seal_decrypt(seal, arena, NULL, wrapped_key, &data_key));
    return decrypt_gcm(arena, data_key, sealed, out);
}

Result bao_blob_decrypt_shamir(Arena *arena, Str unseal_key, Str blob, Str *out)
{
    Bao__Blob *message = NULL;
    GUARD(PROTO_DECODE(arena, blob, blob, &message));
    return decrypt_gcm(arena, unseal_key, proto_str(message->ciphertext), out);
}
