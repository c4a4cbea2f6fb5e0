/* The node's state (uninitialised, sealed or unsealed), what each change of it opens or wipes, and who is told. */
#include "server/lifecycle/lifecycle.h"

#include "api/records/cache.h"
#include "api/tenancy/namespace_lookup.h"
#include "seal/barrier/namespace_barriers.h"
#include "server/lifecycle/internal.h"

Result lifecycle_transact(Lifecycle *lifecycle, Result (*work)(Txn *txn, void *context), void *context)
{
    SCOPED(arena_free) Arena *arena = arena_new(8192);
    ENSURE_ALLOCATED(arena);
    return txn_run(lifecycle->database, arena, work, context);
}

static void set_state(Lifecycle *lifecycle, NodeState state)
{
    if (atomic_exchange(&lifecycle->state, state) == state)
        return;
    for (const LifecycleObserver *observer = lifecycle->observers; observer != NULL; observer = observer->next)
        observer->changed(observer->context, state);
}

static RESULT read_state(StoredSeals *stored_seals, void *lifecycle)
{
    set_state(lifecycle, stored_seals->initialised ? NODE_SEALED : NODE_UNINITIALISED);
    return OK;
}

Result lifecycle_read_state(Lifecycle *lifecycle)
{
    return lifecycle_with_stored_seals(lifecycle, read_state, lifecycle);
}

void lifecycle_note_initialised(Lifecycle *lifecycle)
{
    set_state(lifecycle, NODE_SEALED);
}

static void free_seals(void *seals)
{
    seal_set_free(seals);
}

Result lifecycle_new(const Config *config, Database *database, Lifecycle **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(1024);
    ENSURE_ALLOCATED(arena);
    Lifecycle *lifecycle = ARENA_NEW(arena, Lifecycle);
    ENSURE_ALLOCATED(lifecycle);
    *lifecycle = (Lifecycle){
        .config = config,
        .database = database,
        .threads.mutex = PTHREAD_MUTEX_INITIALIZER,
        .mutex = PTHREAD_MUTEX_INITIALIZER,
    };
    lifecycle->secrets = secret_alloc(sizeof *lifecycle->secrets);
    ENSURE_ALLOCATED(lifecycle->secrets);
    GUARD(arena_defer(arena, secret_free, lifecycle->secrets));

    GUARD(lifecycle_open_seals(lifecycle, config, &lifecycle->seals));
    GUARD(arena_defer(arena, free_seals, lifecycle->seals));
    GUARD(lifecycle_read_state(lifecycle));
    lifecycle->arena = TAKE(arena);
    *out = lifecycle;
    return OK;
}

void lifecycle_free(Lifecycle *lifecycle)
{
    if (lifecycle == NULL)
        return;
    lifecycle_seal(lifecycle);
    pthread_mutex_destroy(&lifecycle->mutex);
    arena_free(lifecycle->arena);
}

void lifecycle_set_cluster_hooks(Lifecycle *lifecycle, ClusterHooks hooks)
{
    lifecycle->cluster_hooks = hooks;
}

NodeState lifecycle_state(const Lifecycle *lifecycle)
{
    return lifecycle->state;
}

bool lifecycle_is_initialised(const Lifecycle *lifecycle)
{
    return lifecycle->state != NODE_UNINITIALISED;
}

bool lifecycle_is_unsealed(const Lifecycle *lifecycle)
{
    return lifecycle->state == NODE_UNSEALED;
}

ClusterIdentity lifecycle_cluster(const Lifecycle *lifecycle)
{
    return lifecycle_is_unsealed(lifecycle) ? lifecycle->cluster : (ClusterIdentity){0};
}

void lifecycle_observe(Lifecycle *lifecycle, LifecycleObserver *observer)
{
    HOLD_MUTEX(&lifecycle->mutex);
    observer->next = lifecycle->observers;
    lifecycle->observers = observer;
    observer->changed(observer->context, lifecycle->state);
}

void lifecycle_stop_observing(Lifecycle *lifecycle, LifecycleObserver *observer)
{
    HOLD_MUTEX(&lifecycle->mutex);
    LifecycleObserver **link = &lifecycle->observers;
    while (*link != NULL && *link != observer)
        link = &(*link)->next;
    if (*link != NULL)
        *link = observer->next;
}

Result lifecycle_open_records(Lifecycle *lifecycle)
{
    LifecycleSecrets *secrets = lifecycle->secrets;
    GUARD(random_bytes(secrets->session_key, sizeof secrets->session_key));
    secrets->has_session_key = true;
    cache_open(lifecycle->database->cache);
    return OK;
}

void lifecycle_close_records(Lifecycle *lifecycle)
{
    barrier_seal(lifecycle->database->barrier);
    namespace_barriers_drop_all(lifecycle->database->namespace_barriers);
    cache_close(lifecycle->database->cache);
    seal_forget_keys(lifecycle->seals);
    crypto_wipe(lifecycle->secrets, sizeof *lifecycle->secrets);
}

Result lifecycle_session_key(Lifecycle *lifecycle, Arena *arena, Str *out)
{
    HOLD_MUTEX(&lifecycle->mutex);
    const LifecycleSecrets *secrets = lifecycle->secrets;
    ENSURE(secrets->has_session_key, ERR_UNAVAILABLE, "Vault is sealed");
    uint8_t *key = ARENA_ARRAY(arena, uint8_t, SHA256_SIZE);
    ENSURE_ALLOCATED(key);
    const uint64_t number = lifecycle->sessions;
    *out = str_bytes(key, SHA256_SIZE);
    return hmac_sha256(str_bytes(secrets->session_key, sizeof secrets->session_key), str_bytes(&number, sizeof number),
                       key);
}

void lifecycle_start_session(Lifecycle *lifecycle)
{
    lifecycle->sessions++;
}

static RESULT load_cluster(Txn *txn, void *context)
{
    Lifecycle *lifecycle = context;
    const Namespace *root = NULL;
    GUARD(namespace_root(txn, &root));
    ClusterIdentity stored;
    GUARD(cluster_identity_load(txn, root, &stored));

    const Str configured = lifecycle->config->cluster_name;
    const Str name = configured.len > 0 ? configured : stored.name;
    const ClusterIdentity own = {.name = str_copy(lifecycle->arena, name), .id = str_copy(lifecycle->arena, stored.id)};
    /* Not arena_check: one failure would then fail every later try. */
    ENSURE(str_eq(own.name, name) && str_eq(own.id, stored.id), ERR_INTERNAL, "out of memory");
    lifecycle->cluster = own;
    return OK;
}

Result lifecycle_serve(Lifecycle *lifecycle)
{
    if (lifecycle->cluster.id.len == 0)
        GUARD(lifecycle_transact(lifecycle, load_cluster, lifecycle));
    lifecycle->stale_since = 0;
    seal_drop_shares(lifecycle->seals);
    set_state(lifecycle, NODE_UNSEALED);
    lifecycle_check_seals(lifecycle);
    log_info("core", "post-unseal setup complete");
    log_info("core", "vault is unsealed");
    return OK;
}

void lifecycle_stop_serving(Lifecycle *lifecycle)
{
    if (lifecycle->state != NODE_UNSEALED)
        return;
    set_state(lifecycle, NODE_SEALED);
    lifecycle_close_records(lifecycle);
    log_info("core", "vault is sealed");
}

void lifecycle_seal(Lifecycle *lifecycle)
{
    HOLD_MUTEX(&lifecycle->mutex);
    lifecycle->stays_sealed = true;
    lifecycle_stop_serving(lifecycle);
}
