/* The types of seal, for seal_open. */
#pragma once

#include "seal/seal.h"

typedef struct {
    const char *name;
    /* Fills in what a seal has beyond its type and name. Fails with ERR_UNAVAILABLE, having set `key_id`, if a file or
     * variable that an option refers to is missing or does not hold what it should. */
    RESULT (*open)(Arena *arena, const Json *options, Seal *seal);
    const char *options; /* the names of its own, separated by commas */
} SealType;

extern const SealType STATIC_SEAL;
extern const SealType AWSKMS_SEAL;
extern const SealType GCPCKMS_SEAL;
extern const SealType PKCS11_SEAL;
extern const SealType TRANSIT_SEAL;

/* Completes a seal whose `open` has just failed with ERR_UNAVAILABLE. Its calls try `open` again until that works. */
RESULT seal_defer(Arena *arena, const SealType *type, const Json *options, Seal *seal);

/* The options that a type takes from its client in seal/kms/, beside its own; none if it has no such client. */
StrList kms_seal_options(Arena *arena, const char *type);

/* Wrapping under an AES-256 key that the server holds. Unwrapping under another fails with ERR_INVALID. */
RESULT local_key_wrap(Arena *arena, Str key, Str root_key, Str *out);
RESULT local_key_unwrap(Arena *arena, Str key, Str ciphertext, Str *out);
