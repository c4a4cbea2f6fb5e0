/* Randomness, hashes and authenticated encryption, from OpenSSL and libsodium. */
#pragma once

#include "base/str.h"

#define SHA256_SIZE 32
#define NAME_HASH_SIZE 16
#define NAME_HASH_KEY_SIZE 16
#define AEAD_KEY_SIZE 32
#define AEAD_NONCE_SIZE 12
#define AEAD_TAG_SIZE 16
#define AEAD_FAILURE "cipher: message authentication failed"

RESULT random_bytes(void *out, size_t count);
/* `count` random bytes in the arena. */
RESULT random_str(Arena *arena, size_t count, Str *out);
RESULT random_uuid(Arena *arena, Str *out);
/* `length` letters and digits, each equally likely. */
RESULT random_base62(Arena *arena, size_t length, Str *out);

/* Takes a time that depends on the lengths alone. */
bool crypto_equal(Str a, Str b);
void crypto_wipe(void *memory, size_t size);

/* Zeroed memory for keys, or NULL: left out of core dumps, locked where the limits allow, wiped when freed. It costs
 * several pages, so keep many keys in one. */
MUST_USE void *secret_alloc(size_t size);
void secret_free(void *memory);

RESULT sha256(Str data, uint8_t out[static SHA256_SIZE]);
RESULT hmac_sha256(Str key, Str data, uint8_t out[static SHA256_SIZE]);

/* HMAC-SHA-256 with the key prepared once, for many values. It lives in the arena; one thread at a time may use it. */
typedef struct Hmac Hmac;
RESULT hmac_new(Arena *arena, Str key, Hmac **out);
RESULT hmac_of(Hmac *hmac, Str data, uint8_t out[static SHA256_SIZE]);

/* SipHash-2-4 with 128 bits of output: hides a name from whoever lacks the key. */
void name_hash(const uint8_t key[static NAME_HASH_KEY_SIZE], Str name, uint8_t out[static NAME_HASH_SIZE]);

/* AES-GCM with a key of 16 or 32 bytes, and a nonce of AEAD_NONCE_SIZE that the caller answers for. `sealed` is the
 * ciphertext and then the tag; the caller provides the room for either result. */
RESULT aes_gcm_encrypt(Str key, const uint8_t *nonce, Str associated, Str plaintext, uint8_t *sealed);
RESULT aes_gcm_decrypt(Str key, const uint8_t *nonce, Str associated, Str sealed, uint8_t *plaintext);

/* AES-256-GCM under a random nonce. The result, in the arena, is `header`, nonce, ciphertext and tag. `associated` is
 * authenticated and `header` is not: put what matters of it into the key or into `associated`. */
RESULT aead_encrypt(Arena *arena, const uint8_t key[static AEAD_KEY_SIZE], Str header, Str associated, Str plaintext,
                    Str *out);

/* The reverse, given what follows the header. Fails with ERR_INVALID and AEAD_FAILURE. */
RESULT aead_decrypt(Arena *arena, const uint8_t key[static AEAD_KEY_SIZE], Str associated, Str sealed, Str *out);
