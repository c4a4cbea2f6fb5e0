/*
 * Ciphertexts, signatures and HMACs in the form `vault:v1:BASE64`, and the rules on which key version may create or
 * read one.
 */
#pragma once

#include "base/encoding.h"
#include "engines/transit/keys/key.h"

Str ciphertext_format(Arena *arena, int64_t version, Str bytes, Base64Form form);

/* Sets the version of `use` to the one that the text names, and `payload` to the base64 that follows. `noun` says in
 * errors what the text is: "ciphertext", "signature" or "HMAC". */
RESULT ciphertext_parse(KeyUse *use, const char *noun, Str text, Str *payload);

/* Sets the version of `use` to the one that makes new values: `wanted`, or for 0 the latest. `purpose` is for errors.
 */
RESULT ciphertext_choose_version(KeyUse *use, const char *purpose, int64_t wanted);

/* Encrypts under the version that `use` has, and counts the use. */
RESULT ciphertext_encrypt(const KeyUse *use, Str plaintext, Str *out);
/* Sets the version of `use` to the one that the text names, decrypts, and counts the use. */
RESULT ciphertext_decrypt(KeyUse *use, Str text, Str *out);
