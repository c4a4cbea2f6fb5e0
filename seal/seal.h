/* A seal wraps the root key. Every seal of a server wraps the same one, so any of them can unseal it. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

#define SHAMIR_TYPE "shamir"
#define MAX_SEAL_NAME_LENGTH 128

typedef struct {
    Str key_id; /* which of the seal's keys wrapped it */
    Str ciphertext;
} WrappedKey;

typedef struct Seal Seal;

/* Never changes once opened, and lives as long as its arena. */
struct Seal {
    const char *type;
    Str name; /* its type, unless it is_named */
    bool is_named;
    bool disabled;           /* it may unwrap, and no longer wraps */
    int64_t priority;        /* the lowest is tried first */
    Duration timeout;        /* of one call */
    Duration check_interval; /* between health checks; 0 for none */
    Duration unhealthy_check_interval;

    bool automatic; /* if not, it is Shamir's, and has none of what follows: see seal/shamir_key_slot.h */
    Str key_id;     /* of the key that wraps now */
    RESULT (*wrap)(const Seal *seal, Arena *arena, Str root_key, WrappedKey *out);
    RESULT (*unwrap)(const Seal *seal, Arena *arena, WrappedKey wrapped, Str *out);
    const void *keys; /* the type's own */
    /*
     * Why a key or credential in a file or variable could not be read when the seal was opened, or empty. If it is set,
     * each call tries to read it again, and fails until that works.
     */
    Str missing;
};

/*
 * The seal that a `seal` block describes. `options` are strings by name, or NULL. Fails with ERR_INVALID, naming the
 * option at fault and never its value. A missing file or variable that the block refers to is not a failure: see
 * `missing`.
 */
RESULT seal_open(Arena *arena, Str type_name, const Json *options, const Seal **out);
