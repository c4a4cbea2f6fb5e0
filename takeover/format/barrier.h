/* OpenBao's barrier: its keyring, and the records that are encrypted under it.
 *
 * A record is its term in 4 bytes, a version byte, a nonce, and AES-256-GCM's ciphertext and tag. The associated data
 * is the row's whole name, with its namespace's prefix. Results are in the arena. No message names the row: callers add
 * that. */
#pragma once

#include "base/clock.h"

typedef struct {
    uint32_t term;
    Str key;
    Time installed;
} BaoTerm;

/* Never changes once opened, so any thread may use it. */
typedef struct {
    const BaoTerm *terms; /* oldest first; at least one */
    size_t count;
    /* The settings of sys/rotate/config. */
    bool is_rotation_disabled;
    int64_t max_operations;
    Duration rotation_interval;
} BaoKeyring;

/* Opens the row `core/keyring`, given its whole name and its value. Fails with ERR_INVALID under another root key. */
RESULT bao_keyring_open(Arena *arena, Str root_key, Str name, Str record, const BaoKeyring **out);

/* Fails with ERR_NOT_FOUND if the keyring lacks the record's term, as it does when OpenBao has rotated it since it was
 * opened, and with ERR_INVALID if the record is damaged or under another keyring. A batch token has the empty name. */
RESULT bao_record_decrypt(Arena *arena, const BaoKeyring *keyring, Str name, Str record, Str *out);

/* Under the newest term. */
RESULT bao_record_encrypt(Arena *arena, const BaoKeyring *keyring, Str name, Str plaintext, Str *out);
