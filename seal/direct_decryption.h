/* Decrypting with a seal's own key what Coffer did not wrap, such as OpenBao's root key. The seal must be of the type
 * that the call names, and miss nothing. Results are in the arena. */
#pragma once

#include "seal/seal.h"

/* AES-GCM without associated data, under the current or the previous key. `sealed` is nonce, ciphertext and tag. */
RESULT static_seal_decrypt(const Seal *seal, Arena *arena, Str key_id, Str sealed, Str *out);

/* Has the KMS or the HSM decrypt. `key_options`, which may be NULL, replace those of the seal's that name its key. */
RESULT kms_seal_decrypt(const Seal *seal, Arena *arena, const Json *key_options, Str ciphertext, Str *out);
