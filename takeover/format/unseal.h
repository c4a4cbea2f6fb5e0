/* Gets the keys out of an OpenBao store, or out of a sealable namespace in one.
 *
 *     seal, or shares -> root key -> keyring
 *
 * Results are in the arena. Messages name the row at fault. */
#pragma once

#include "seal/seal_set.h"
#include "seal/shamir.h"
#include "takeover/format/barrier.h"

/* The rows of one barrier, as they are stored. */
typedef struct {
    /* Given a whole name. Yields no bytes if there is no such row. */
    RESULT (*read)(void *context, Arena *arena, Str name, Str *out);
    void *context;
    Str prefix; /* "namespaces/<uuid>/", or empty for the server's own barrier */
} BaoKeyRows;

typedef struct {
    Str type;           /* SHAMIR_TYPE, "static" and so on */
    ShareCounts shares; /* of the unseal key; meaningful for Shamir's seal only */
} BaoSealConfig;

/* Reads `core/seal-config`. A sealable namespace's is under the keyring `above` it; for the server's own, pass NULL.
 * Fails with ERR_NOT_FOUND if there is none: the store is not initialised, or the namespace is not sealable. */
RESULT bao_seal_config_read(Arena *arena, const BaoKeyRows *rows, const BaoKeyring *above, BaoSealConfig *out);

typedef struct {
    Str root_key;
    const BaoKeyring *keyring;
    Str unseal_key;              /* what the shares combine to; empty under an automatic seal */
    Str recovery_key;            /* empty under Shamir's seal, or if none has been made yet */
    ShareCounts recovery_shares; /* zeroes without a recovery key */
    const Seal *seal;            /* the automatic seal that opened the store, or NULL */
} BaoKeys;

/* With the first of the configuration's `seal` blocks that has the store's type and opens it. A disabled block counts.
 */
RESULT bao_unseal_with_blocks(Arena *arena, const BaoKeyRows *rows, const SealBlock *blocks, size_t count,
                              BaoKeys *out);

/* With Shamir shares, as bytes. Both fail with ERR_INVALID if they, or the key that they combine to, are wrong. */
RESULT bao_unseal_with_shares(Arena *arena, const BaoKeyRows *rows, StrList shares, BaoKeys *out);
RESULT bao_unseal_with_key(Arena *arena, const BaoKeyRows *rows, Str unseal_key, BaoKeys *out);
