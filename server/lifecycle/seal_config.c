/* Builds the server's seal set from its configuration: at start, and again on SIGHUP. */
#include "server/lifecycle/internal.h"
#include "storage/keyspace.h"

typedef struct {
    SealSet *set;
    Result (*work)(StoredSeals *stored_seals, void *context);
    void *context;
} StoredSealsWork;

static RESULT run_with_stored_seals(Txn *txn, void *context)
{
    const StoredSealsWork *work = context;
    StoredSeals stored_seals;
    GUARD(stored_seals_load(work->set, txn_store(txn), txn_arena(txn), &stored_seals));
    return work->work(&stored_seals, work->context);
}

Result lifecycle_with_stored_seals(Lifecycle *lifecycle, Result (*work)(StoredSeals *stored_seals, void *context),
                                   void *context)
{
    return lifecycle_transact(lifecycle, run_with_stored_seals, &(StoredSealsWork){lifecycle->seals, work, context});
}

SealSet *lifecycle_seals(const Lifecycle *lifecycle)
{
    return lifecycle->seals;
}

static RESULT check_usable(StoredSeals *stored_seals, UNUSED void *context)
{
    GUARD(stored_seals_check_usable(stored_seals));
    ENSURE(stored_seals->migrates_from == NULL || seal_migration_needs_shares(stored_seals) ||
               !entry_is_shamir(stored_seals_main(stored_seals)),
           ERR_INVALID, "migrating to Shamir's seal needs a recovery key: enable the old seal, and make one first");
    if (seal_migration_needs_shares(stored_seals))
        log_warn("core", "a seal migration is pending: unseal with migrate");
    return OK;
}

Result lifecycle_open_seals(Lifecycle *lifecycle, const Config *config, SealSet **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    SealBlock *blocks = ARENA_ARRAY(arena, SealBlock, config->seal_count);
    ENSURE_ALLOCATED(blocks);
    for (size_t i = 0; i < config->seal_count; i++)
        blocks[i] = (SealBlock){config->seals[i].type, config->seals[i].options, config->seals[i].where};

    const Database *database = lifecycle->database;
    SCOPED(seal_set_free) SealSet *set = NULL;
    GUARD(seal_set_new(database->store, database->barrier, STR(KEYSPACE_SEAL), blocks, config->seal_count, &set));
    GUARD(lifecycle_transact(lifecycle, run_with_stored_seals, &(StoredSealsWork){set, check_usable, NULL}));
    *out = TAKE(set);
    return OK;
}

static RESULT check_change(StoredSeals *stored_seals, void *fresh_set)
{
    StoredSeals fresh;
    GUARD(stored_seals_load(fresh_set, stored_seals->rows.txn, stored_seals->rows.arena, &fresh));
    return seal_check_reconfiguration(stored_seals, &fresh);
}

static RESULT reconfigure(Lifecycle *lifecycle, const Config *config)
{
    SCOPED(seal_set_free) SealSet *fresh = NULL;
    GUARD(lifecycle_open_seals(lifecycle, config, &fresh));
    /* A sealed node holds no root key that it could lose, so it accepts whatever it would accept at a start. */
    if (lifecycle->state == NODE_UNSEALED)
        GUARD(lifecycle_with_stored_seals(lifecycle, check_change, fresh));
    seal_set_swap(lifecycle->seals, fresh);
    lifecycle_check_seals(lifecycle);
    return OK;
}

Result lifecycle_reconfigure(Lifecycle *lifecycle, const Config *config)
{
    return error_context(reconfigure(lifecycle, config), "the seals stay as they were");
}
