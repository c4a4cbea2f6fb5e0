/* Both functions are chains of OpenSSL's HMAC. Its own forms of them do not fit: its HKDF limits the context's length
 * and looks up the hash on each call, and its counter mode starts at 1 where OpenBao's starts at 0. */
#include "engines/transit/keys/derivation.h"

/* RFC 5869. */
Result derive_hkdf(Arena *arena, Str material, Str info, size_t size, Str *out)
{
    static const uint8_t NO_SALT[SHA256_SIZE];
    uint8_t *extracted = arena_alloc(arena, SHA256_SIZE + MAX_DERIVED_SIZE, 1);
    ENSURE_ALLOCATED(extracted);
    uint8_t *derived = extracted + SHA256_SIZE;
    GUARD(hmac_sha256(str_bytes(NO_SALT, sizeof NO_SALT), material, extracted));
    for (size_t done = 0; done < size; done += SHA256_SIZE) {
        Buf input = buf_new(arena);
        if (done > 0)
            buf_add(&input, str_bytes(derived + done - SHA256_SIZE, SHA256_SIZE));
        buf_add(&input, info);
        buf_add_big_endian(&input, done / SHA256_SIZE + 1, 1);
        GUARD(hmac_sha256(str_bytes(extracted, SHA256_SIZE), buf_str(&input), derived + done));
    }
    *out = str_bytes(derived, size);
    return arena_check(arena);
}

/* The first block of NIST SP 800-108's counter mode. */
static RESULT derive_counter(Arena *arena, Str material, Str context, size_t size, Str *out)
{
    uint8_t *derived = arena_alloc(arena, SHA256_SIZE, 1);
    ENSURE_ALLOCATED(derived);
    Buf input = buf_new(arena);
    buf_add_big_endian(&input, 0, sizeof(uint32_t));
    buf_add(&input, context);
    buf_add_big_endian(&input, (uint64_t)SHA256_SIZE * 8, sizeof(uint32_t));
    GUARD(hmac_sha256(material, buf_str(&input), derived));
    *out = str_slice(str_bytes(derived, SHA256_SIZE), 0, size);
    return arena_check(arena);
}

Result derive_for_use(const KeyUse *use, Str material, size_t size, Str *out)
{
    ENSURE(use->context.len > 0, ERR_INVALID,
           "missing 'context' for key derivation; the key was created using a derived key, which means additional, "
           "per-request information must be included in order to perform operations with the key");
    return (use->key->kdf == KDF_HKDF ? derive_hkdf : derive_counter)(use->request->arena, material, use->context, size,
                                                                      out);
}
