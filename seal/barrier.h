/* The barrier: encrypts every record on its way to storage. Safe to use from any thread. */
#pragma once

#include "base/clock.h"
#include "storage/store.h"

#define BARRIER_SCOPE_SIZE 16

typedef struct Barrier Barrier;

/* A sealed barrier over the store, which must outlive it. */
RESULT barrier_new(Store *store, Barrier **out);
void barrier_free(Barrier *barrier);

/* Writes a new keyring under `root_key`, and unseals with it at once, so that the same transaction can write records.
 * Seal again if the transaction does not commit. Here and below, `arena` is the transaction's. */
RESULT barrier_initialise(Barrier *barrier, StoreTxn *txn, Arena *arena, Str root_key);

/* Loads the stored keyring. Fails, and stays as it was, if that is not under `root_key`. */
RESULT barrier_unseal(Barrier *barrier, StoreTxn *txn, Arena *arena, Str root_key);

/* Waits for the calls that are using a key, then wipes all keys. */
void barrier_seal(Barrier *barrier);

/* A copy of the root key, in the arena. This call and those below fail with ERR_UNAVAILABLE while sealed. */
RESULT barrier_root_key(Barrier *barrier, Arena *arena, Str *out);

/* Adds a term to the stored keyring. Nothing is encrypted under it until barrier_reload, which follows the commit. */
RESULT barrier_rotate(Barrier *barrier, StoreTxn *txn, Arena *arena);

/* Takes up the stored keyring if it is newer than the one in use. It waits on storage. */
RESULT barrier_reload(Barrier *barrier);

typedef struct {
    uint32_t term;
    Time created;
    uint64_t encryptions; /* by this process, since it took up the term */
} KeyStatus;

/* Describes the term that encrypts. */
RESULT barrier_key_status(Barrier *barrier, KeyStatus *out);

/* Encrypts under the newest term's key for `scope`, a namespace's id, bound to `storage_key`. The result is in the
 * arena. */
RESULT barrier_encrypt(Barrier *barrier, Arena *arena, const uint8_t scope[static BARRIER_SCOPE_SIZE], Str storage_key,
                       Str plaintext, Str *out);

/* Fails with ERR_INTERNAL if the value was altered, or moved from another key. */
RESULT barrier_decrypt(Barrier *barrier, Arena *arena, const uint8_t scope[static BARRIER_SCOPE_SIZE], Str storage_key,
                       Str stored, Str *out);

/* The term of a stored value, which takes no key to read. False if the value is not in the barrier's format. */
MUST_USE bool barrier_term_of(Str stored, uint32_t *out);
