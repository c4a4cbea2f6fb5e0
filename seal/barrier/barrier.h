/* The barrier: encrypts every record on its way to storage. Safe to use from any thread.
 *
 * Encrypting counts as reading the stored keyring. So a transaction that a rotation overtakes conflicts, and no commit
 * after a rotation adds a row under an older term, whichever node makes it. That is what makes it safe to remove a
 * term. */
#pragma once

#include "seal/barrier/keyring.h"

#define BARRIER_SCOPE_SIZE 16

typedef struct Barrier Barrier;

/* The server's barrier, sealed. The store must outlive it. */
RESULT barrier_new(Store *store, Barrier **out);
/* The same for a sealable namespace. */
RESULT barrier_new_for_namespace(Store *store, const uint8_t id[static BARRIER_SCOPE_SIZE], Barrier **out);
/* The barrier is reference-counted: each barrier_hold needs one more barrier_free. The last barrier_free seals it. */
Barrier *barrier_hold(Barrier *barrier);
void barrier_free(Barrier *barrier);
DEFINE_CLEANUP(Barrier, barrier_free)

/* The id of the namespace whose barrier it is; empty for the server's. It lives as long as the barrier. */
Str barrier_namespace(const Barrier *barrier);

/* Writes a new keyring under `root_key`, and unseals with it at once, so that the same transaction can write records.
 * Seal again if the transaction does not commit. Here and below, `arena` is the transaction's, and the barrier must
 * outlive it. */
RESULT barrier_initialise(Barrier *barrier, StoreTxn *txn, Arena *arena, Str root_key);

/*
 * Loads the stored keyring. Fails, and stays as it was, if that is not under `root_key`. A barrier that is unsealed
 * adopts a new root key this way.
 */
RESULT barrier_unseal(Barrier *barrier, StoreTxn *txn, Arena *arena, Str root_key);

/* Fails as barrier_unseal would, and changes nothing. */
RESULT barrier_check_root_key(const Barrier *barrier, StoreTxn *txn, Arena *arena, Str root_key);

/* Waits for the calls that are using a key, then wipes all keys. */
void barrier_seal(Barrier *barrier);
/* Never waits. */
bool barrier_is_sealed(const Barrier *barrier);

/* A copy of the root key, in the arena. This function and those below fail with ERR_UNAVAILABLE while sealed. */
RESULT barrier_root_key(Barrier *barrier, Arena *arena, Str *out);

/* The root key as the transaction sees it. The transaction then conflicts with any change of the keyring. */
RESULT barrier_stored_root_key(Barrier *barrier, StoreTxn *txn, Arena *arena, Str *out);

/* Each changes the stored keyring, which the barrier adopts once the change has been committed. */
RESULT barrier_rotate(Barrier *barrier, StoreTxn *txn, Arena *arena);
RESULT barrier_change_root_key(Barrier *barrier, StoreTxn *txn, Arena *arena, Str root_key);
/* Only for maintenance_remove_term, which knows whether that is safe. */
RESULT barrier_drop_term(Barrier *barrier, StoreTxn *txn, Arena *arena, uint32_t number);

/*
 * Loads the stored keyring now rather than when it is next needed, so that keys that were removed from it are wiped. It
 * waits on storage only if the keyring may have changed. Fails with ERR_INTERNAL if another node has changed the root
 * key.
 */
RESULT barrier_reload(Barrier *barrier);

typedef struct {
    TermFacts *items; /* oldest first: the last one encrypts */
    size_t count;
} Terms;

/* The terms as the transaction sees them, in the arena. */
RESULT barrier_terms(Barrier *barrier, StoreTxn *txn, Arena *arena, Terms *out);

/*
 * How many values the newest term has encrypted: `stored`, which is the count that storage holds for `term`, plus the
 * encryptions of this process that are not in it.
 */
uint64_t barrier_encryptions(Barrier *barrier, uint32_t term, uint64_t stored);
/*
 * Tells the barrier that `count`, which barrier_encryptions gave, is being stored, so that it is not later taken for
 * another node's encryptions.
 */
void barrier_encryptions_stored(Barrier *barrier, uint32_t term, uint64_t count);

/* Encrypts under the newest term's key for `scope`, a namespace's id, bound to `storage_key`. The result is in the
 * arena, and is for this transaction alone to store. */
RESULT barrier_encrypt(Barrier *barrier, StoreTxn *txn, Arena *arena, const uint8_t scope[static BARRIER_SCOPE_SIZE],
                       Str storage_key, Str plaintext, Str *out);

/* For a row that the transaction has read; `arena` may be any. Fails with ERR_INTERNAL if the value was altered, or
 * moved from another key. */
RESULT barrier_decrypt(Barrier *barrier, StoreTxn *txn, Arena *arena, const uint8_t scope[static BARRIER_SCOPE_SIZE],
                       Row row, Str *out);

/*
 * The term of a stored value, which takes no key to read. False if it is not in this barrier's format, which differs
 * between the server's barrier and those of sealable namespaces.
 */
MUST_USE bool barrier_term_of(const Barrier *barrier, Str stored, uint32_t *out);
