/* Encrypting and decrypting one value. A stored value is: format, term, nonce, ciphertext, tag. */
#include "base/reader.h"
#include "seal/barrier/internal.h"

#define SERVER_FORMAT 1
#define NAMESPACE_KEYRING_FORMAT 2
#define TERM_SIZE 4
#define HEADER_SIZE (1 + TERM_SIZE)

/* A key for one term and scope. The header goes into its derivation, which authenticates the header. */
typedef struct {
    uint8_t header[HEADER_SIZE];
    uint8_t bytes[AEAD_KEY_SIZE];
} RecordKey;

static void record_key_at_exit(RecordKey *key)
{
    crypto_wipe(key, sizeof *key);
}

static uint8_t format_of(const Barrier *barrier)
{
    return barrier->namespace_id.len > 0 ? NAMESPACE_KEYRING_FORMAT : SERVER_FORMAT;
}

static RESULT derive_record_key(const Barrier *barrier, const Term *term,
                                const uint8_t scope[static BARRIER_SCOPE_SIZE], RecordKey *out)
{
    out->header[0] = format_of(barrier);
    for (size_t i = 0; i < TERM_SIZE; i++)
        out->header[TERM_SIZE - i] = (uint8_t)(term->facts.number >> (8 * i));

    uint8_t context[HEADER_SIZE + BARRIER_SCOPE_SIZE];
    memcpy(context, out->header, HEADER_SIZE);
    memcpy(context + HEADER_SIZE, scope, BARRIER_SCOPE_SIZE);
    return hmac_sha256(str_bytes(term->key, sizeof term->key), str_bytes(context, sizeof context), out->bytes);
}

Result barrier_encrypt(Barrier *barrier, StoreTxn *txn, Arena *arena, const uint8_t scope[static BARRIER_SCOPE_SIZE],
                       Str storage_key, Str plaintext, Str *out)
{
    GUARD(store_require_writable(txn));
    GUARD(barrier_track_keyring(barrier, txn));
    HOLD_READ_LOCK(&barrier->lock);
    ENSURE_UNSEALED(barrier);
    SCOPED(record_key) RecordKey key = {0};
    GUARD(derive_record_key(barrier, keyring_newest(barrier->keyring), scope, &key));
    atomic_fetch_add_explicit(&barrier->encryptions, 1, memory_order_relaxed);
    return aead_encrypt(arena, key.bytes, str_bytes(key.header, HEADER_SIZE), storage_key, plaintext, out);
}

bool barrier_term_of(const Barrier *barrier, Str stored, uint32_t *out)
{
    uint64_t term = 0;
    if (!read_if(&stored, (char)format_of(barrier)) || !read_big_endian(&stored, TERM_SIZE, &term))
        return false;
    *out = (uint32_t)term;
    return true;
}

static RESULT decrypt(Barrier *barrier, Arena *arena, const uint8_t scope[static BARRIER_SCOPE_SIZE], Row row, Str *out)
{
    HOLD_READ_LOCK(&barrier->lock);
    ENSURE_UNSEALED(barrier);
    uint32_t number = 0;
    ENSURE(barrier_term_of(barrier, row.value, &number), ERR_INTERNAL, "cannot decrypt a record: unknown format");
    const Term *term = keyring_find(barrier->keyring, number);
    ENSURE(term != NULL, ERR_INTERNAL, "cannot decrypt a record: the keyring has no term %u", number);

    SCOPED(record_key) RecordKey key = {0};
    GUARD(derive_record_key(barrier, term, scope, &key));
    if (failed(aead_decrypt(arena, key.bytes, row.key, str_from(row.value, HEADER_SIZE), out)))
        return FAIL(ERR_INTERNAL, "cannot decrypt a record: %s", error_message());
    return OK;
}

Result barrier_decrypt(Barrier *barrier, StoreTxn *txn, Arena *arena, const uint8_t scope[static BARRIER_SCOPE_SIZE],
                       Row row, Str *out)
{
    const Result first = decrypt(barrier, arena, scope, row, out);
    if (first.kind != ERR_INTERNAL)
        return first;

    /* The row may have been re-encrypted since it was read, and its term removed; or its term may be a new one. */
    Row latest;
    GUARD(store_get(txn, row.key, &latest));
    const Result tracked = barrier_track_keyring(barrier, txn);
    if (tracked.kind == ERR_INTERNAL)
        GUARD(store_require_writable(txn)); /* a standby that lacks a new root key leaves it to the active node */
    GUARD(tracked);
    if (latest.present && !str_eq(latest.value, row.value))
        return store_fail(txn, FAIL(ERR_CONFLICT, "a record has been re-encrypted since it was read"));
    return decrypt(barrier, arena, scope, row, out);
}
