/* The root key, which every seal wraps. It encrypts only rows of KEYSPACE_SEAL, such as the keyring. */
#pragma once

#include "base/crypto/crypto.h"

#define ROOT_KEY_SIZE AEAD_KEY_SIZE

/* A random key of that size, in the arena: a root key, an unseal key or a recovery key. */
RESULT key_generate(Arena *arena, Str *out);

/* Encrypts under a key derived from the root key and `storage_key`. The result is in the arena. */
RESULT root_key_encrypt(Arena *arena, Str root_key, Str storage_key, Str plaintext, Str *out);

/* Fails with ERR_INVALID under another root key, or if the value was altered or moved. */
RESULT root_key_decrypt(Arena *arena, Str root_key, Str storage_key, Str stored, Str *out);
