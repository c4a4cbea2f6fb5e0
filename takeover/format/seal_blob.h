/* What OpenBao's seals write: a protobuf message whose fields each type of seal uses in its own way. Results are in the
 * arena. Both calls fail with ERR_INVALID if the blob is damaged or under another key. */
#pragma once

#include "seal/seal.h"

/* Under an automatic seal, opened from the same `seal` block that OpenBao has. It may wait for the seal's service. */
RESULT bao_blob_decrypt(Arena *arena, const Seal *seal, Str blob, Str *out);

/* Under Shamir's seal, given the key that the shares combine to. */
RESULT bao_blob_decrypt_shamir(Arena *arena, Str unseal_key, Str blob, Str *out);
