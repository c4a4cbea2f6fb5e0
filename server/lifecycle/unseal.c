/* Unsealing, by an automatic seal or with operators' shares. Seals are called without the lifecycle's mutex. */
#include "server/lifecycle/internal.h"

#define LOCK_TIME (2 * SECOND)

typedef struct {
    Lifecycle *lifecycle;
    Arena *arena; /* holds what follows */
    const ShareOffer *offer;
    StrList shares;
    Str root_key;
} Unsealing;

static RESULT unseal_barrier(Txn *txn, void *context)
{
    const Unsealing *unsealing = context;
    return barrier_unseal(unsealing->lifecycle->database->barrier, txn_store(txn), txn_arena(txn), unsealing->root_key);
}

Result lifecycle_take_root_key(Lifecycle *lifecycle, Str root_key)
{
    return lifecycle_transact(lifecycle, unseal_barrier, &(Unsealing){lifecycle, .root_key = root_key});
}

static RESULT unseal_and_serve(const Unsealing *unsealing)
{
    Lifecycle *lifecycle = unsealing->lifecycle;
    HOLD_MUTEX(&lifecycle->mutex);
    if (lifecycle->state != NODE_SEALED || (unsealing->offer == NULL && lifecycle->stays_sealed))
        return OK;
    Result result = lifecycle_take_root_key(lifecycle, unsealing->root_key);
    if (!failed(result))
        result = lifecycle_open_records(lifecycle);
    if (!failed(result))
        result = lifecycle_serve(lifecycle);
    if (failed(result)) {
        lifecycle_close_records(lifecycle);
        return result;
    }
    lifecycle->stays_sealed = false;
    if (unsealing->offer == NULL)
        log_info("core", "unsealed with stored key");
    return OK;
}

static RESULT open_automatically(StoredSeals *stored_seals, void *context)
{
    Unsealing *unsealing = context;
    Str root_key;
    GUARD(seal_open_automatically(stored_seals, &root_key));
    unsealing->root_key = seal_migration_needs_shares(stored_seals) ? STR_EMPTY : str_copy(unsealing->arena, root_key);
    if (unsealing->root_key.len > 0 && quorum_of_set(stored_seals).counts.shares == 0)
        log_warn("core", "no recovery key found: make one with sys/rotate/recovery/init");
    return arena_check(unsealing->arena);
}

Result lifecycle_unseal_automatically(Lifecycle *lifecycle)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Unsealing unsealing = {lifecycle, arena};
    GUARD(lifecycle_with_stored_seals(lifecycle, open_automatically, &unsealing));
    return unsealing.root_key.len > 0 ? unseal_and_serve(&unsealing) : OK;
}

static RESULT open_with_share(StoredSeals *stored_seals, void *context)
{
    Unsealing *unsealing = context;
    /* seal_gather_share returns the shares only once, so they are kept in case the transaction is retried. */
    if (unsealing->shares.count == 0) {
        StrList shares;
        GUARD(seal_gather_share(stored_seals, unsealing->offer, &shares));
        STRLIST_EACH (share, shares)
            strlist_add(unsealing->arena, &unsealing->shares, str_copy(unsealing->arena, *share));
        GUARD(arena_check(unsealing->arena));
    }
    if (unsealing->shares.count == 0)
        return OK;
    Str root_key;
    GUARD(seal_open_with_shares(stored_seals, unsealing->offer, unsealing->shares, &root_key));
    unsealing->root_key = str_copy(unsealing->arena, root_key);
    return arena_check(unsealing->arena);
}

/* Only the active node can store a migration's result. A free HA lock is acquired within moments, so wait for that, and
 * the reply can show the migration as done. */
static void await_lock(const Lifecycle *lifecycle)
{
    const Duration deadline = clock_monotonic() + LOCK_TIME;
    while (!store_is_writable(lifecycle->database->store) && clock_monotonic() < deadline)
        clock_sleep(5 * MILLISECOND);
}

Result lifecycle_offer_share(Lifecycle *lifecycle, const ShareOffer *offer)
{
    ENSURE(lifecycle->state != NODE_UNINITIALISED, ERR_INVALID, "Vault is not initialized");
    GUARD(quorum_check_share(offer->share));
    if (lifecycle->state == NODE_UNSEALED)
        return OK;

    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Unsealing unsealing = {lifecycle, arena, offer};
    GUARD(lifecycle_with_stored_seals(lifecycle, open_with_share, &unsealing));
    if (unsealing.root_key.len == 0)
        return OK;
    GUARD(unseal_and_serve(&unsealing));
    if (offer->migrate)
        await_lock(lifecycle);
    lifecycle_settle(lifecycle);
    return OK;
}
