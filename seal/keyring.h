/* The keyring: one key a term, stored in one row under the root key. The newest term encrypts; all of them decrypt. */
#pragma once

#include "base/clock.h"
#include "seal/root_key.h"
#include "storage/store.h"

typedef struct {
    uint32_t number; /* from 1, never used twice */
    Time created;
    uint8_t key[AEAD_KEY_SIZE];
} Term;

/* Lives in memory for secrets, and never changes once made. */
typedef struct {
    uint8_t root_key[ROOT_KEY_SIZE];
    int64_t revision; /* grows with each change of the stored row */
    size_t count;     /* at least 1 */
    Term terms[];     /* oldest first */
} Keyring;

/* A keyring of one random term. The caller frees every keyring that it is given. */
RESULT keyring_new(Str root_key, Time now, Keyring **out);
/* The next revision of a keyring, with one more term. */
RESULT keyring_rotated(const Keyring *keyring, Time now, Keyring **out);
void keyring_free(Keyring *keyring);
DEFINE_CLEANUP(Keyring, keyring_free)

/* Fails if none is stored, or it is not under this root key. */
RESULT keyring_load(StoreTxn *txn, Arena *arena, Str root_key, Keyring **out);
/* `arena` is the transaction's. */
RESULT keyring_store(StoreTxn *txn, Arena *arena, const Keyring *keyring);

const Term *keyring_newest(const Keyring *keyring);
/* NULL if there is no such term. */
const Term *keyring_find(const Keyring *keyring, uint32_t number);
