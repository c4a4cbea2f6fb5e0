/* A barrier's keyring in memory: unsealing, sealing, rotating, and keeping it up to date with the stored one. */
#include "seal/barrier/internal.h"
#include "storage/keyspace.h"

static RESULT create(Store *store, Str keyspace, Str namespace_id, Barrier **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(sizeof(Barrier) + 128);
    ENSURE_ALLOCATED(arena);
    Barrier *barrier = ARENA_NEW(arena, Barrier);
    ENSURE_ALLOCATED(barrier);
    *barrier = (Barrier){
        .store = store,
        .namespace_id = str_copy(arena, namespace_id),
        .keyring_row = str_concat(arena, str_concat(arena, keyspace, namespace_id), STR("keyring")),
        .references = 1,
        .is_sealed = true,
        /* A steady stream of requests must not keep sealing waiting. */
        .lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP,
    };
    GUARD(arena_check(arena));
    barrier->arena = TAKE(arena);
    *out = barrier;
    return OK;
}

Result barrier_new(Store *store, Barrier **out)
{
    return create(store, STR(KEYSPACE_SEAL), STR_EMPTY, out);
}

Result barrier_new_for_namespace(Store *store, const uint8_t id[static BARRIER_SCOPE_SIZE], Barrier **out)
{
    return create(store, STR(KEYSPACE_NAMESPACE_SEAL), str_bytes(id, BARRIER_SCOPE_SIZE), out);
}

Barrier *barrier_hold(Barrier *barrier)
{
    barrier->references++;
    return barrier;
}

void barrier_free(Barrier *barrier)
{
    if (barrier == NULL || --barrier->references > 0)
        return;
    barrier_seal(barrier);
    pthread_rwlock_destroy(&barrier->lock);
    arena_free(barrier->arena);
}

Str barrier_namespace(const Barrier *barrier)
{
    return barrier->namespace_id;
}

static void advance(Barrier *barrier, Position position)
{
    Position known = barrier->up_to_date_at;
    while (known < position && !atomic_compare_exchange_weak(&barrier->up_to_date_at, &known, position))
        continue;
}

/* Takes over the keyring, or NULL. The caller holds the write lock. */
static void replace_keyring(Barrier *barrier, Keyring *keyring)
{
    SCOPED(keyring_free) Keyring *old = barrier->keyring;
    const bool has_both = old != NULL && keyring != NULL;
    if (!has_both || keyring_newest(old)->facts.number != keyring_newest(keyring)->facts.number) {
        barrier->encryptions = 0;
        barrier->stored_encryptions = 0;
        barrier->maintenance_due_encryptions = 0;
    }
    if (!has_both ||
        !crypto_equal(str_bytes(old->root_key, ROOT_KEY_SIZE), str_bytes(keyring->root_key, ROOT_KEY_SIZE)))
        secret_free(TAKE(barrier->pending_root_keys));
    barrier->keyring = keyring;
    barrier->is_sealed = keyring == NULL;
}

/*
 * The position in the commit log decides which keyring is newer, not the keyring's revision, because a database that
 * was restored has gone back to an older revision. The caller holds the write lock.
 */
static void adopt_keyring(Barrier *barrier, Keyring **keyring, Position read_at)
{
    if (read_at < barrier->up_to_date_at)
        return;
    replace_keyring(barrier, TAKE(*keyring));
    advance(barrier, read_at);
}

static RESULT unseal_with(Barrier *barrier, const StoreTxn *txn, Keyring **keyring)
{
    HOLD_WRITE_LOCK(&barrier->lock);
    adopt_keyring(barrier, keyring, store_position(txn));
    ENSURE(barrier->keyring != NULL, ERR_CONFLICT, "the keyring may have changed since it was read");
    return OK;
}

Result barrier_initialise(Barrier *barrier, StoreTxn *txn, Arena *arena, Str root_key)
{
    SCOPED(keyring_free) Keyring *keyring = NULL;
    GUARD(keyring_new(root_key, clock_now(), &keyring));
    GUARD(keyring_store(txn, arena, barrier->keyring_row, keyring));
    return unseal_with(barrier, txn, &keyring);
}

Result barrier_unseal(Barrier *barrier, StoreTxn *txn, Arena *arena, Str root_key)
{
    Row row;
    GUARD(store_get(txn, barrier->keyring_row, &row));
    SCOPED(keyring_free) Keyring *keyring = NULL;
    GUARD(keyring_open(arena, row, root_key, &keyring));
    return unseal_with(barrier, txn, &keyring);
}

Result barrier_check_root_key(const Barrier *barrier, StoreTxn *txn, Arena *arena, Str root_key)
{
    Row row;
    GUARD(store_get(txn, barrier->keyring_row, &row));
    SCOPED(keyring_free) Keyring *keyring = NULL;
    return keyring_open(arena, row, root_key, &keyring);
}

void barrier_seal(Barrier *barrier)
{
    HOLD_WRITE_LOCK(&barrier->lock);
    replace_keyring(barrier, NULL);
}

bool barrier_is_sealed(const Barrier *barrier)
{
    return barrier->is_sealed;
}

Result barrier_root_key(Barrier *barrier, Arena *arena, Str *out)
{
    HOLD_READ_LOCK(&barrier->lock);
    ENSURE_UNSEALED(barrier);
    *out = str_copy(arena, str_bytes(barrier->keyring->root_key, ROOT_KEY_SIZE));
    return arena_check(arena);
}

/*
 * Whether `count` is of the newest term, and higher than the stored count that the barrier knows. The caller holds the
 * lock.
 */
static RESULT open_stored(const Barrier *barrier, Row row, Keyring **out)
{
    ENSURE_UNSEALED(barrier);
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    ENSURE_ALLOCATED(arena);
    const PendingRootKeys *pending_root_keys = barrier->pending_root_keys;
    for (size_t i = 0; pending_root_keys != NULL && i < pending_root_keys->count && i < MAX_PENDING_ROOT_KEYS; i++) {
        if (!failed(keyring_open(arena, row, str_bytes(pending_root_keys->keys[i], ROOT_KEY_SIZE), out)))
            return OK;
    }
    return keyring_open(arena, row, str_bytes(barrier->keyring->root_key, ROOT_KEY_SIZE), out);
}

static RESULT read_stored(Barrier *barrier, StoreTxn *txn)
{
    Row row;
    GUARD(store_get(txn, barrier->keyring_row, &row));
    HOLD_WRITE_LOCK(&barrier->lock);
    if (store_position(txn) <= barrier->up_to_date_at)
        return OK;
    SCOPED(keyring_free) Keyring *stored = NULL;
    GUARD(open_stored(barrier, row, &stored));
    adopt_keyring(barrier, &stored, store_position(txn));
    return OK;
}

Result barrier_track_keyring(Barrier *barrier, StoreTxn *txn)
{
    /* A transaction that has changed the keyring has already made this check. */
    if (store_is_written(txn, barrier->keyring_row))
        return OK;
    const Position known = barrier->up_to_date_at;
    if (store_changed_since(barrier->store, barrier->keyring_row, known))
        return read_stored(barrier, txn);
    advance(barrier, store_position(txn));
    return store_note_read(txn, barrier->keyring_row, known);
}

Result barrier_reload(Barrier *barrier)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    ENSURE_ALLOCATED(arena);
    StoreTxn *txn = NULL;
    GUARD(store_begin(barrier->store, arena, STORE_MAY_BLOCK, &txn));
    GUARD(barrier_track_keyring(barrier, txn));
    HOLD_READ_LOCK(&barrier->lock);
    ENSURE_UNSEALED(barrier);
    return OK;
}

/* The stored keyring, with the changes that the transaction has made to it. */
static RESULT load(Barrier *barrier, StoreTxn *txn, Keyring **out)
{
    GUARD(store_require_writable(txn));
    GUARD(barrier_track_keyring(barrier, txn));
    Row row;
    GUARD(store_get(txn, barrier->keyring_row, &row));
    HOLD_READ_LOCK(&barrier->lock);
    const Result result = open_stored(barrier, row, out);
    /* Another change may have replaced the root key since the row was read. */
    if (result.kind == ERR_INTERNAL && store_changed_since(barrier->store, row.key, store_position(txn)))
        return store_fail(txn, FAIL(ERR_CONFLICT, "the keyring has changed"));
    return result;
}

Result barrier_stored_root_key(Barrier *barrier, StoreTxn *txn, Arena *arena, Str *out)
{
    GUARD(barrier_track_keyring(barrier, txn));
    GUARD(barrier_root_key(barrier, arena, out));
    const Result result = barrier_check_root_key(barrier, txn, arena, *out);
    if (result.kind == ERR_INTERNAL && store_changed_since(barrier->store, barrier->keyring_row, store_position(txn)))
        return store_fail(txn, FAIL(ERR_CONFLICT, "the keyring has changed"));
    return result;
}

Result barrier_rotate(Barrier *barrier, StoreTxn *txn, Arena *arena)
{
    SCOPED(keyring_free) Keyring *stored = NULL;
    SCOPED(keyring_free) Keyring *next = NULL;
    GUARD(load(barrier, txn, &stored));
    GUARD(keyring_rotated(stored, clock_now(), &next));
    return keyring_store(txn, arena, barrier->keyring_row, next);
}

Result barrier_drop_term(Barrier *barrier, StoreTxn *txn, Arena *arena, uint32_t number)
{
    SCOPED(keyring_free) Keyring *stored = NULL;
    SCOPED(keyring_free) Keyring *next = NULL;
    GUARD(load(barrier, txn, &stored));
    GUARD(keyring_without(stored, number, clock_now(), &next));
    return keyring_store(txn, arena, barrier->keyring_row, next);
}

/* Remembers a new root key before its commit, so that the first request to read the new keyring row can decrypt it. */
static RESULT add_pending_root_key(Barrier *barrier, const uint8_t root_key[static ROOT_KEY_SIZE])
{
    HOLD_WRITE_LOCK(&barrier->lock);
    ENSURE_UNSEALED(barrier);
    if (barrier->pending_root_keys == NULL)
        barrier->pending_root_keys = secret_alloc(sizeof(PendingRootKeys));
    ENSURE_ALLOCATED(barrier->pending_root_keys);
    memcpy(barrier->pending_root_keys->keys[barrier->pending_root_keys->count++ % MAX_PENDING_ROOT_KEYS], root_key,
           ROOT_KEY_SIZE);
    return OK;
}

Result barrier_change_root_key(Barrier *barrier, StoreTxn *txn, Arena *arena, Str root_key)
{
    SCOPED(keyring_free) Keyring *stored = NULL;
    SCOPED(keyring_free) Keyring *next = NULL;
    GUARD(load(barrier, txn, &stored));
    GUARD(keyring_under(stored, root_key, &next));
    GUARD(add_pending_root_key(barrier, next->root_key));
    return keyring_store(txn, arena, barrier->keyring_row, next);
}

Result barrier_terms(Barrier *barrier, StoreTxn *txn, Arena *arena, Terms *out)
{
    GUARD(barrier_track_keyring(barrier, txn));
    HOLD_READ_LOCK(&barrier->lock);
    ENSURE_UNSEALED(barrier);
    *out = (Terms){ARENA_ARRAY(arena, TermFacts, barrier->keyring->count), barrier->keyring->count};
    ENSURE_ALLOCATED(out->items);
    for (size_t i = 0; i < out->count; i++)
        out->items[i] = barrier->keyring->terms[i].facts;
    return OK;
}

/* The caller holds the lock. */
static bool is_higher_count(const Barrier *barrier, uint32_t term, uint64_t count)
{
    return barrier->keyring != NULL && keyring_newest(barrier->keyring)->facts.number == term &&
           count > barrier->stored_encryptions;
}

uint64_t barrier_encryptions(Barrier *barrier, uint32_t term, uint64_t stored)
{
    HOLD_WRITE_LOCK(&barrier->lock);
    if (is_higher_count(barrier, term, stored)) {
        barrier->encryptions += stored - barrier->stored_encryptions;
        barrier->stored_encryptions = stored;
    }
    return barrier->encryptions;
}

void barrier_encryptions_stored(Barrier *barrier, uint32_t term, uint64_t count)
{
    HOLD_WRITE_LOCK(&barrier->lock);
    if (is_higher_count(barrier, term, count))
        barrier->stored_encryptions = count;
}
