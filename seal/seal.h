/* A seal wraps the root key. Every seal of a server wraps the same one, so any of them can unseal it. */
#pragma once

#include "base/json.h"

typedef struct {
    Str key_id; /* which of the seal's keys wrapped it */
    Str ciphertext;
} WrappedKey;

typedef struct Seal Seal;

/* Never changes once opened, and lives as long as its arena. */
struct Seal {
    const char *type;
    Str name;       /* its slot in storage */
    bool automatic; /* if not, it is Shamir's, and can wrap or unwrap only through shamir_seal_with_key */
    Str key_id;     /* of the key that wraps now */
    RESULT (*wrap)(const Seal *seal, Arena *arena, Str root_key, WrappedKey *out);
    RESULT (*unwrap)(const Seal *seal, Arena *arena, WrappedKey wrapped, Str *out);
    const void *keys; /* the type's own */
};

/* The seal that a `seal` block describes. `options` are strings by name, or NULL. Fails with ERR_INVALID, naming the
 * option at fault and never its value. */
RESULT seal_open(Arena *arena, Str type_name, const Json *options, const Seal **out);

/* Shamir's seal, given the unseal key that its shares make up, which is borrowed. */
Seal shamir_seal_with_key(const Seal *seal, const Str *unseal_key);
