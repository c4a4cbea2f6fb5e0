/*
 * The keyring: one key for each term, stored in one row under the root key. The newest term encrypts; all that have not
 * been removed decrypt.
 */
#pragma once

#include "base/clock.h"
#include "seal/barrier/root_key.h"
#include "storage/store.h"

#define FINGERPRINT_SIZE 16

/* What may be shown of a term. It is kept after the term's key has been removed. */
typedef struct {
    uint32_t number; /* from 1, never used twice */
    Time created;
    Time removed; /* 0 while it has its key */
    uint8_t fingerprint[FINGERPRINT_SIZE];
} TermFacts;

typedef struct {
    TermFacts facts;
    uint8_t key[AEAD_KEY_SIZE];
} Term;

/* It is allocated with secret_alloc. */
typedef struct {
    uint8_t root_key[ROOT_KEY_SIZE];
    int64_t revision; /* grows with each change of the stored row */
    size_t count;     /* at least 1 */
    Term terms[];     /* oldest first */
} Keyring;

/* A keyring of one random term. The caller frees every keyring that it is given. */
RESULT keyring_new(Str root_key, Time now, Keyring **out);
void keyring_free(Keyring *keyring);
DEFINE_CLEANUP(Keyring, keyring_free)

/* Each gives the next revision of a keyring: with one more term, without a term's key, or under another root key. */
RESULT keyring_rotated(const Keyring *keyring, Time now, Keyring **out);
RESULT keyring_without(const Keyring *keyring, uint32_t number, Time now, Keyring **out);
RESULT keyring_under(const Keyring *keyring, Str root_key, Keyring **out);

/* Fails if the row is absent, or is not under this root key. */
RESULT keyring_open(Arena *arena, Row row, Str root_key, Keyring **out);
/* `arena` is the transaction's. */
RESULT keyring_store(StoreTxn *txn, Arena *arena, Str row_key, const Keyring *keyring);

const Term *keyring_newest(const Keyring *keyring);
/* NULL if there is no such term, or it has been removed. */
const Term *keyring_find(const Keyring *keyring, uint32_t number);
