/* Keys derived from a version's material and a caller's context. */
#pragma once

#include "engines/transit/keys/key.h"

#define MAX_DERIVED_SIZE 64

/* HKDF-SHA-256 without a salt. `size` is at most MAX_DERIVED_SIZE. */
RESULT derive_hkdf(Arena *arena, Str material, Str info, size_t size, Str *out);

/* `size` bytes by the key's own function, which for KDF_COUNTER is at most 32. Refuses an empty context. */
RESULT derive_for_use(const KeyUse *use, Str material, size_t size, Str *out);
