/* Unsealing, by an automatic seal or with operators' shares. */
#include "server/lifecycle/parts.h"

/* Runs `unlock`, which unseals the barrier, and then serves. The caller holds the mutex. */
static RESULT unseal_by(Lifecycle *lifecycle, Result (*unlock)(Txn *txn, void *context))
{
    Result result = lifecycle_transact(lifecycle, unlock, lifecycle);
    if (!failed(result))
        result = lifecycle_open_records(lifecycle);
    if (!failed(result))
        result = lifecycle_serve(lifecycle);
    if (failed(result))
        lifecycle_close_records(lifecycle);
    return result;
}

static RESULT unlock_automatically(Txn *txn, void *context)
{
    const Lifecycle *lifecycle = context;
    const Seal *seal = lifecycle->seal;
    Arena *arena = txn_arena(txn);
    StoreTxn *rows = txn_store(txn);

    SealSlot slot;
    GUARD(seal_slot_load(rows, arena, seal, &slot));
    Str root_key;
    GUARD(seal_slot_open(arena, seal, &slot, &root_key));
    GUARD(barrier_unseal(lifecycle->node->database.barrier, rows, arena, root_key));

    ShareCounts recovery;
    GUARD(recovery_slot_counts(rows, arena, &recovery));
    if (recovery.shares == 0)
        log_warn("core", "no recovery key found: make one with sys/rotate/recovery/init");
    return OK;
}

/* Moves the root key from a previous key of the seal to its current one. */
static RESULT rewrap(Txn *txn, void *context)
{
    const Lifecycle *lifecycle = context;
    const Seal *seal = lifecycle->seal;
    Arena *arena = txn_arena(txn);

    SealSlot slot;
    GUARD(seal_slot_load(txn_store(txn), arena, seal, &slot));
    if (str_eq(slot.root_key.key_id, seal->key_id))
        return OK;
    log_info("core", "wrapping the root key under the seal's current key \"%.*s\"", STR_ARG(seal->key_id));
    Str root_key;
    GUARD(barrier_root_key(lifecycle->node->database.barrier, arena, &root_key));
    return seal_slot_store(txn_store(txn), arena, seal, slot.name, slot.counts, root_key);
}

Result lifecycle_start(Lifecycle *lifecycle)
{
    HOLD_MUTEX(&lifecycle->mutex);
    if (!lifecycle->seal->automatic || lifecycle->state != NODE_SEALED)
        return OK;
    GUARD(error_context(unseal_by(lifecycle, unlock_automatically), "failed to unseal with the \"%s\" seal",
                        lifecycle->seal->type));
    log_info("core", "unsealed with stored key");
    if (failed(lifecycle_transact(lifecycle, rewrap, lifecycle)))
        log_error("core", "the root key is still under the seal's previous key: %s", error_message());
    return OK;
}

static Str offered_share(const OfferedShares *offered, size_t index)
{
    return str_bytes(offered->bytes[index], offered->lengths[index]);
}

static RESULT unlock_with_shares(Txn *txn, void *context)
{
    const Lifecycle *lifecycle = context;
    const OfferedShares *offered = &lifecycle->secrets->offered;
    Arena *arena = txn_arena(txn);

    StrList shares = {0};
    for (size_t i = 0; i < offered->count; i++)
        strlist_add(arena, &shares, offered_share(offered, i));
    Str root_key;
    GUARD(quorum_unlock(txn_store(txn), arena, lifecycle->seal, shares, &root_key));
    return barrier_unseal(lifecycle->node->database.barrier, txn_store(txn), arena, root_key);
}

typedef struct {
    Lifecycle *lifecycle;
    Str share;
    bool enough;
} Offer;

static RESULT add_share(Txn *txn, void *context)
{
    Offer *offer = context;
    OfferedShares *offered = &offer->lifecycle->secrets->offered;
    ShareCounts counts;
    GUARD(quorum_counts(txn_store(txn), txn_arena(txn), offer->lifecycle->seal, &counts));
    ENSURE(counts.threshold > 0, ERR_INVALID, "no recovery key found: restart the server to unseal it");

    for (size_t i = 0; i < offered->count; i++) {
        if (crypto_equal(offer->share, offered_share(offered, i)))
            return OK;
    }
    if (offered->count == 0) {
        Str nonce;
        GUARD(random_uuid(txn_arena(txn), &nonce));
        memcpy(offered->nonce, nonce.ptr, sizeof offered->nonce);
    }
    memcpy(offered->bytes[offered->count], offer->share.ptr, offer->share.len);
    offered->lengths[offered->count++] = offer->share.len;
    offer->enough = (int64_t)offered->count >= counts.threshold || offered->count == SHAMIR_MAX_SHARES;
    return OK;
}

static void wipe_shares(Lifecycle *lifecycle)
{
    crypto_wipe(&lifecycle->secrets->offered, sizeof lifecycle->secrets->offered);
}

Result lifecycle_offer_share(Lifecycle *lifecycle, Str share)
{
    HOLD_MUTEX(&lifecycle->mutex);
    ENSURE(lifecycle->state != NODE_UNINITIALISED, ERR_INVALID, "Vault is not initialized");
    GUARD(quorum_check_share(share));
    if (lifecycle->state == NODE_UNSEALED)
        return OK;

    Offer offer = {.lifecycle = lifecycle, .share = share};
    GUARD(lifecycle_transact(lifecycle, add_share, &offer));
    if (!offer.enough)
        return OK;
    const Result result = unseal_by(lifecycle, unlock_with_shares);
    wipe_shares(lifecycle);
    return result;
}

void lifecycle_drop_shares(Lifecycle *lifecycle)
{
    HOLD_MUTEX(&lifecycle->mutex);
    wipe_shares(lifecycle);
}

UnsealProgress lifecycle_unseal_progress(Lifecycle *lifecycle, Arena *arena)
{
    HOLD_MUTEX(&lifecycle->mutex);
    const OfferedShares *offered = &lifecycle->secrets->offered;
    const Str nonce = str_bytes(offered->nonce, offered->count > 0 ? sizeof offered->nonce : 0);
    return (UnsealProgress){.count = offered->count, .nonce = str_copy(arena, nonce)};
}
