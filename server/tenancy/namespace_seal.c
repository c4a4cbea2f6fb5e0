#include "server/tenancy/namespace_seal.h"

#include "api/records/cache.h"
#include "base/encoding.h"
#include "base/log.h"
#include "seal/barrier/maintenance.h"
#include "seal/barrier/namespace_barriers.h"
#include "seal/seal_changes.h"
#include "server/tenancy/namespace_changes.h"
#include "storage/keyspace.h"

/* Sealed, and held as long as the transaction. */
static RESULT new_barrier(Txn *txn, const Namespace *ns, Barrier **out)
{
    SCOPED(barrier_free) Barrier *barrier = NULL;
    GUARD(barrier_new_for_namespace(txn_database(txn)->store, ns->id.bytes, &barrier));
    GUARD(barrier_keep(txn_arena(txn), barrier));
    *out = barrier;
    return OK;
}

static void free_seal_set(void *set)
{
    seal_set_free(set);
}

Result namespace_stored_seals(Txn *txn, const Namespace *ns, StoredSeals *out)
{
    ENSURE(ns->sealable == ns, ERR_INVALID, NOT_SEALABLE);
    GUARD(txn_require_blocking(txn));
    Arena *arena = txn_arena(txn);
    Barrier *barrier = ns->barrier;
    if (barrier == NULL)
        GUARD(new_barrier(txn, ns, &barrier));
    /* A Shamir seal has no state but its slot, so the seal set need not outlive the request. */
    SealSet *set = NULL;
    const Str prefix = str_concat(arena, STR(KEYSPACE_NAMESPACE_SEAL), barrier_namespace(barrier));
    GUARD(seal_set_new(txn_database(txn)->store, barrier, prefix, NULL, 0, &set));
    GUARD(arena_defer(arena, free_seal_set, set));
    return stored_seals_load(set, txn_store(txn), arena, out);
}

Result sealable_namespace_create(Txn *txn, const Namespace *parent, Str name, ShareCounts counts, const Namespace **out,
                                 StrList *shares)
{
    GUARD(namespace_create_sealable(txn, parent, name, out));
    StoredSeals stored_seals;
    GUARD(namespace_stored_seals(txn, *out, &stored_seals));
    Str root_key;
    InitialShares made;
    GUARD(seal_initialise(&stored_seals, (InitialCounts){.unseal = counts}, &root_key, &made));
    *shares = made.unseal;
    return barrier_initialise(stored_seals.barrier, txn_store(txn), txn_arena(txn), root_key);
}

/* Every node watches this key space for changes. The row is written only so that they notice one. */
static RESULT set_session(Txn *txn, const Namespace **ns, const Json *session)
{
    GUARD(store_put(txn_store(txn), STR(KEYSPACE_NAMESPACE_SEAL), STR_EMPTY));
    return namespace_set(txn, ns, "session", session);
}

static RESULT open_session(Txn *txn, const Namespace *ns, Str session, Str root_key)
{
    Barrier *barrier = NULL;
    GUARD(new_barrier(txn, ns, &barrier));
    GUARD(barrier_unseal(barrier, txn_store(txn), txn_arena(txn), root_key));
    return namespace_barriers_add(txn_database(txn)->namespace_barriers, txn_arena(txn),
                                  (NamespaceBarrier){session, barrier});
}

static void log_unsealed(void *path)
{
    log_info("core", "namespace \"%s\" is unsealed", (const char *)path);
}

Result namespace_unseal(Txn *txn, const Namespace **ns, Str root_key)
{
    Arena *arena = txn_arena(txn);
    Str session;
    GUARD(namespace_new_session(arena, *ns, &session));
    GUARD(open_session(txn, *ns, session, root_key));
    GUARD(set_session(txn, ns, json_new_str(arena, session)));
    return txn_after_commit(txn, log_unsealed, (void *)str_copy(arena, (*ns)->path).ptr);
}

static void refresh_after_commit(void *database)
{
    if (failed(namespace_barriers_refresh(database)))
        log_warn("core", "the keys of a sealed namespace are not wiped yet: %s", error_message());
}

Result namespace_seal(Txn *txn, const Namespace *ns)
{
    if (ns->sealable != ns || ns->session.len == 0)
        return OK;
    /* Sealing must work whatever is damaged, so the count of encryptions is stored in a transaction of its own. */
    if (ns->barrier != NULL)
        (void)failed(maintenance_flush(ns->barrier));
    GUARD(set_session(txn, &ns, NULL));
    return txn_after_commit(txn, refresh_after_commit, (void *)txn_database(txn));
}

typedef struct {
    NamespaceBarrier sealable;
    bool is_valid;
} BarrierCheck;

static RESULT check_session(Txn *txn, void *context)
{
    BarrierCheck *check = context;
    NamespaceId id;
    memcpy(id.bytes, barrier_namespace(check->sealable.barrier).ptr, sizeof id.bytes);
    const Namespace *ns = NULL;
    GUARD(namespace_by_id(txn, id, &ns));
    check->is_valid = ns != NULL && ns->barrier == check->sealable.barrier;
    return OK;
}

/* The active node cannot get a root key that it has missed from another node. If the namespace is sealed here, it can
 * at least be unsealed with shares. */
static RESULT check_root_key(Txn *txn, void *context)
{
    BarrierCheck *check = context;
    Str root_key;
    GUARD(store_require_writable(txn_store(txn)));
    const Result result = barrier_stored_root_key(check->sealable.barrier, txn_store(txn), txn_arena(txn), &root_key);
    check->is_valid = result.kind != ERR_INTERNAL;
    return OK; /* a failure of storage has failed the transaction already */
}

static RESULT refresh_barrier(const Database *database, NamespaceBarrier sealable)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    ENSURE_ALLOCATED(arena);
    BarrierCheck check = {.sealable = sealable};
    GUARD(txn_run(database, arena, check_session, &check));
    /* On a standby this fails until the new root key has come, by namespace_barriers_import. */
    if (check.is_valid && barrier_reload(sealable.barrier).kind == ERR_INTERNAL)
        GUARD(txn_run(database, arena, check_root_key, &check));
    if (check.is_valid)
        return OK;
    namespace_barriers_drop(database->namespace_barriers, sealable.session);
    cache_forget_barrier(database->cache, sealable.barrier);
    log_info("core", "wiped the keys of namespace %s", hex_encode(arena, barrier_namespace(sealable.barrier)).ptr);
    return OK;
}

Result namespace_barriers_refresh(const Database *database)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    NamespaceBarrier *namespace_barriers = NULL;
    size_t count = 0;
    GUARD(namespace_barriers_list(database->namespace_barriers, arena, &namespace_barriers, &count));
    Result outcome = OK;
    for (size_t i = 0; i < count; i++) {
        const Result result = refresh_barrier(database, namespace_barriers[i]);
        outcome = failed(result) ? result : outcome;
    }
    return outcome;
}

/* A session starts with that of the sealable namespace above, so a parent comes before its children. */
Result namespace_barriers_export(const Database *database, Arena *arena, const Json **out)
{
    NamespaceBarrier *namespace_barriers = NULL;
    size_t count = 0;
    GUARD(namespace_barriers_list(database->namespace_barriers, arena, &namespace_barriers, &count));
    Json *keys = json_new_array(arena);
    for (size_t i = 0; i < count; i++) {
        Str root_key;
        if (failed(barrier_root_key(namespace_barriers[i].barrier, arena, &root_key)))
            continue;
        Json *key = json_new_object(arena);
        json_set_str(key, "id", hex_encode(arena, barrier_namespace(namespace_barriers[i].barrier)));
        json_set_str(key, "session", namespace_barriers[i].session);
        json_set_str(key, "root_key", hex_encode(arena, root_key));
        json_push(keys, key);
    }
    *out = keys;
    return arena_check(arena);
}

static RESULT import_key(Txn *txn, void *context)
{
    const Json *key = context;
    Arena *arena = txn_arena(txn);
    NamespaceId id;
    Str root_key;
    ENSURE(namespace_id_parse(json_get_str(key, "id"), &id) &&
               hex_decode(arena, json_get_str(key, "root_key"), &root_key),
           ERR_INVALID, "a namespace's key is malformed");
    const Namespace *ns = NULL;
    GUARD(namespace_by_id(txn, id, &ns));
    if (ns == NULL || ns->sealable != ns || ns->session.len == 0 || !str_eq(ns->session, json_get_str(key, "session")))
        return OK;
    if (ns->barrier == NULL) {
        GUARD(open_session(txn, ns, ns->session, root_key));
        log_unsealed((void *)str_copy(arena, ns->path).ptr);
        return OK;
    }
    Str known;
    GUARD(barrier_root_key(ns->barrier, arena, &known));
    return crypto_equal(known, root_key) ? OK : barrier_unseal(ns->barrier, txn_store(txn), arena, root_key);
}

Result namespace_barriers_import(const Database *database, const Json *keys)
{
    JSON_EACH_ITEM (key, keys) {
        SCOPED(arena_free) Arena *arena = arena_new(4096);
        ENSURE_ALLOCATED(arena);
        /* A node that is behind has a key that opens nothing any more. */
        if (failed(txn_run(database, arena, import_key, (void *)key)))
            log_debug("core", "another node's key for a namespace is of no use: %s", error_message());
    }
    return OK;
}
