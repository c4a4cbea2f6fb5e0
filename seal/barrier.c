#include "seal/barrier.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "base/reader.h"
#include "seal/keyring.h"

/* A stored value is: format, term, nonce, ciphertext, tag. */
#define FORMAT 1
#define TERM_SIZE 4
#define HEADER_SIZE (1 + TERM_SIZE)

#define ENSURE_UNSEALED(barrier) ENSURE((barrier)->keyring != NULL, ERR_UNAVAILABLE, "Vault is sealed")

struct Barrier {
    Store *store;
    pthread_rwlock_t lock;
    Keyring *keyring; /* NULL while sealed */
    _Atomic uint64_t encryptions;
};

Result barrier_new(Store *store, Barrier **out)
{
    Barrier *barrier = calloc(1, sizeof *barrier);
    ENSURE_ALLOCATED(barrier);
    barrier->store = store;
    /* A steady stream of requests must not keep sealing waiting. */
    barrier->lock = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    *out = barrier;
    return OK;
}

void barrier_free(Barrier *barrier)
{
    if (barrier == NULL)
        return;
    barrier_seal(barrier);
    pthread_rwlock_destroy(&barrier->lock);
    free(barrier);
}

/* Takes over the keyring. The caller holds the write lock. */
static void replace_keyring(Barrier *barrier, Keyring *keyring)
{
    if (barrier->keyring != NULL)
        keyring_free(barrier->keyring);
    barrier->keyring = keyring;
    barrier->encryptions = 0;
}

Result barrier_initialise(Barrier *barrier, StoreTxn *txn, Arena *arena, Str root_key)
{
    SCOPED(keyring_free) Keyring *keyring = NULL;
    GUARD(keyring_new(root_key, clock_now(), &keyring));
    GUARD(keyring_store(txn, arena, keyring));
    HOLD_WRITE_LOCK(&barrier->lock);
    replace_keyring(barrier, TAKE(keyring));
    return OK;
}

Result barrier_unseal(Barrier *barrier, StoreTxn *txn, Arena *arena, Str root_key)
{
    Keyring *keyring = NULL;
    GUARD(keyring_load(txn, arena, root_key, &keyring));
    HOLD_WRITE_LOCK(&barrier->lock);
    replace_keyring(barrier, keyring);
    return OK;
}

void barrier_seal(Barrier *barrier)
{
    HOLD_WRITE_LOCK(&barrier->lock);
    replace_keyring(barrier, NULL);
}

Result barrier_root_key(Barrier *barrier, Arena *arena, Str *out)
{
    HOLD_READ_LOCK(&barrier->lock);
    ENSURE_UNSEALED(barrier);
    *out = str_copy(arena, str_bytes(barrier->keyring->root_key, ROOT_KEY_SIZE));
    return arena_check(arena);
}

static RESULT load_stored_keyring(Barrier *barrier, StoreTxn *txn, Arena *arena, Keyring **out)
{
    Str root_key;
    GUARD(barrier_root_key(barrier, arena, &root_key));
    return keyring_load(txn, arena, root_key, out);
}

Result barrier_rotate(Barrier *barrier, StoreTxn *txn, Arena *arena)
{
    /* The stored keyring, not the one in use: reading it makes concurrent rotations conflict. */
    SCOPED(keyring_free) Keyring *stored = NULL;
    GUARD(load_stored_keyring(barrier, txn, arena, &stored));
    SCOPED(keyring_free) Keyring *rotated = NULL;
    GUARD(keyring_rotated(stored, clock_now(), &rotated));
    return keyring_store(txn, arena, rotated);
}

Result barrier_reload(Barrier *barrier)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    ENSURE_ALLOCATED(arena);
    StoreTxn *txn = NULL;
    GUARD(store_begin(barrier->store, arena, STORE_MAY_BLOCK, &txn));
    SCOPED(keyring_free) Keyring *stored = NULL;
    GUARD(load_stored_keyring(barrier, txn, arena, &stored));

    HOLD_WRITE_LOCK(&barrier->lock);
    ENSURE_UNSEALED(barrier);
    if (stored->revision > barrier->keyring->revision)
        replace_keyring(barrier, TAKE(stored));
    return OK;
}

Result barrier_key_status(Barrier *barrier, KeyStatus *out)
{
    HOLD_READ_LOCK(&barrier->lock);
    ENSURE_UNSEALED(barrier);
    const Term *term = keyring_newest(barrier->keyring);
    *out = (KeyStatus){.term = term->number, .created = term->created, .encryptions = barrier->encryptions};
    return OK;
}

/* A key for one term and scope. The header goes into its derivation, which authenticates the header. */
typedef struct {
    uint8_t header[HEADER_SIZE];
    uint8_t bytes[AEAD_KEY_SIZE];
} RecordKey;

static void record_key_at_exit(RecordKey *key)
{
    crypto_wipe(key, sizeof *key);
}

static RESULT derive_record_key(const Term *term, const uint8_t scope[static BARRIER_SCOPE_SIZE], RecordKey *out)
{
    out->header[0] = FORMAT;
    for (size_t i = 0; i < TERM_SIZE; i++)
        out->header[TERM_SIZE - i] = (uint8_t)(term->number >> (8 * i));

    uint8_t context[HEADER_SIZE + BARRIER_SCOPE_SIZE];
    memcpy(context, out->header, HEADER_SIZE);
    memcpy(context + HEADER_SIZE, scope, BARRIER_SCOPE_SIZE);
    return hmac_sha256(str_bytes(term->key, sizeof term->key), str_bytes(context, sizeof context), out->bytes);
}

Result barrier_encrypt(Barrier *barrier, Arena *arena, const uint8_t scope[static BARRIER_SCOPE_SIZE], Str storage_key,
                       Str plaintext, Str *out)
{
    HOLD_READ_LOCK(&barrier->lock);
    ENSURE_UNSEALED(barrier);
    SCOPED(record_key) RecordKey key = {0};
    GUARD(derive_record_key(keyring_newest(barrier->keyring), scope, &key));
    atomic_fetch_add_explicit(&barrier->encryptions, 1, memory_order_relaxed);
    return aead_encrypt(arena, key.bytes, str_bytes(key.header, HEADER_SIZE), storage_key, plaintext, out);
}

bool barrier_term_of(Str stored, uint32_t *out)
{
    uint64_t format = 0;
    uint64_t term = 0;
    if (!read_big_endian(&stored, 1, &format) || format != FORMAT || !read_big_endian(&stored, TERM_SIZE, &term))
        return false;
    *out = (uint32_t)term;
    return true;
}

Result barrier_decrypt(Barrier *barrier, Arena *arena, const uint8_t scope[static BARRIER_SCOPE_SIZE], Str storage_key,
                       Str stored, Str *out)
{
    HOLD_READ_LOCK(&barrier->lock);
    ENSURE_UNSEALED(barrier);
    uint32_t number = 0;
    ENSURE(barrier_term_of(stored, &number), ERR_INTERNAL, "cannot decrypt a record: unknown format");
    const Term *term = keyring_find(barrier->keyring, number);
    ENSURE(term != NULL, ERR_INTERNAL, "cannot decrypt a record: the keyring has no term %u", number);

    SCOPED(record_key) RecordKey key = {0};
    GUARD(derive_record_key(term, scope, &key));
    if (failed(aead_decrypt(arena, key.bytes, storage_key, str_from(stored, HEADER_SIZE), out)))
        return FAIL(ERR_INTERNAL, "cannot decrypt a record: %s", error_message());
    return OK;
}
