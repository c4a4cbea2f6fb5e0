#include "engines/transit/keys/ciphertext_format.h"

#include "engines/transit/keys/use_counts.h"

#define PREFIX STR("vault:v")

Str ciphertext_format(Arena *arena, int64_t version, Str bytes, Base64Form form)
{
    Buf text = buf_new(arena);
    buf_add(&text, PREFIX);
    buf_add_int(&text, version);
    buf_add_byte(&text, ':');
    buf_add(&text, base64_encode_vartime(arena, bytes, form));
    return buf_str(&text);
}

Result ciphertext_parse(KeyUse *use, const char *noun, Str text, Str *payload)
{
    Str digits;
    int64_t number = 0;
    ENSURE(str_starts(text, PREFIX), ERR_INVALID, "invalid %s: no prefix", noun);
    ENSURE(str_cut(str_without_prefix(text, PREFIX), ':', &digits, payload), ERR_INVALID,
           "invalid %s: wrong number of fields", noun);
    ENSURE(str_to_int(digits, &number), ERR_INVALID, "invalid %s: version number could not be decoded", noun);
    if (number == 0) /* the first releases of Vault counted from 0 */
        number = 1;
    ENSURE(number <= key_newest(use->key), ERR_INVALID, "invalid %s: version is too new", noun);
    ENSURE(number >= use->key->min_decryption, ERR_INVALID,
           "ciphertext or signature version is disallowed by policy (too old)");
    return key_version(use->request->storage, use->key, number, &use->version);
}

Result ciphertext_choose_version(KeyUse *use, const char *purpose, int64_t wanted)
{
    const Key *key = use->key;
    const int64_t number = wanted != 0 ? wanted : key->latest;
    ENSURE(number > 0, ERR_INVALID, "requested version for %s is negative", purpose);
    ENSURE(number <= key_newest(key), ERR_INVALID, "requested version for %s is higher than the latest key version",
           purpose);
    ENSURE(number <= key->latest, ERR_INVALID, "requested version for %s is staged: promote it first", purpose);
    ENSURE(number >= key->min_encryption, ERR_INVALID,
           "requested version for %s is less than the minimum encryption key version", purpose);
    ENSURE(number >= key->min_decryption, ERR_INVALID,
           "requested version for %s is less than the minimum decryption key version", purpose);
    return key_version(use->request->storage, key, number, &use->version);
}

Result ciphertext_encrypt(const KeyUse *use, Str plaintext, Str *out)
{
    const KeyType *type = use->key->type;
    ENSURE(type->operations->encrypt != NULL, ERR_INVALID, "message encryption not supported for key type %s",
           type->name);
    Str ciphertext;
    GUARD(type->operations->encrypt(use, plaintext, &ciphertext));
    *out = ciphertext_format(use->request->arena, use->version->number, ciphertext, BASE64_STANDARD);
    return use_counts_add(use, KEY_USE_ENCRYPT);
}

Result ciphertext_decrypt(KeyUse *use, Str text, Str *out)
{
    const KeyType *type = use->key->type;
    ENSURE(text.len > 0, ERR_INVALID, "missing ciphertext to decrypt");
    ENSURE(type->operations->decrypt != NULL, ERR_INVALID, "message decryption not supported for key type %s",
           type->name);
    Str payload;
    Str ciphertext;
    GUARD(ciphertext_parse(use, "ciphertext", text, &payload));
    ENSURE(base64_decode_vartime(use->request->arena, payload, BASE64_STANDARD, &ciphertext), ERR_INVALID,
           "invalid ciphertext: could not decode base64");
    GUARD(type->operations->decrypt(use, ciphertext, out));
    return use_counts_add(use, KEY_USE_DECRYPT);
}
