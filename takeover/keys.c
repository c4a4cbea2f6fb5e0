#include "takeover/keys.h"

#include "api/tenancy/namespace_lookup.h"
#include "base/encoding.h"
#include "seal/barrier/maintenance.h"
#include "seal/key_shares.h"
#include "seal/seal_changes.h"
#include "seal/shamir_key_slot.h"
#include "seal/unseal.h"
#include "server/lifecycle/cluster_identity.h"
#include "server/tenancy/namespace_changes.h"
#include "server/tenancy/namespace_seal.h"
#include "storage/keyspace.h"

#define REKEYED "the unseal shares have changed since this takeover began: end it with -undo, and start again"

/* A Shamir seal whose key is wanted. */
typedef struct {
    Run *run;
    Str name; /* for the person who is asked; no two seals have the same */
    int64_t threshold;
    RESULT (*open)(Str key, void *context);
    void *context;
} WantedKey;

typedef struct {
    Str key;
    Str failure;
} FoundKey;

static RESULT read_share(const WantedKey *wanted, int64_t number, bool *is_read)
{
    Run *run = wanted->run;
    Str text = STR_EMPTY;
    const Str label = str_format(run->arena, "Unseal share %lld of %lld for %.*s", (long long)number,
                                 (long long)wanted->threshold, STR_ARG(wanted->name));
    if (run->options->read_share != NULL)
        GUARD(run_fail(run, run->options->read_share(run->arena, label.ptr, &text)));
    *is_read = text.len > 0;
    if (!*is_read)
        return OK;
    Str share;
    if (!hex_decode(run->arena, text, &share) && !base64_decode(run->arena, text, BASE64_STANDARD, &share))
        return run_fail(run, FAIL(ERR_INVALID, "share %zu is neither hex nor base64", run->shares.count + 1));
    if (!strlist_has(run->shares, share))
        strlist_add(run->arena, &run->shares, share);
    return arena_check(run->arena);
}

/* Shares from a pipe do not say whose they are, so each run of as many as the threshold is tried. */
static RESULT find_key_in_shares(const WantedKey *wanted, Str *key)
{
    Run *run = wanted->run;
    const size_t needed = (size_t)wanted->threshold;
    const bool asks = run->options->asks_for_shares;
    for (size_t first = asks ? run->shares.count : 0;; first++) {
        bool is_read = true;
        while (is_read && run->shares.count < first + needed)
            GUARD(read_share(wanted, (int64_t)(run->shares.count - first) + 1, &is_read));
        ENSURE(is_read, ERR_INVALID, "it takes %zu unseal shares, and %s", needed,
               first > 0 && !asks ? "those that were given are wrong or too few"
                                  : "too few were given: type them in, or give them on standard input, one a line");
        Result result = shamir_combine(run->arena, (StrList){run->shares.items + first, needed}, key);
        if (!failed(result))
            result = wanted->open(*key, wanted->context);
        if (!failed(result) || asks)
            return result;
    }
}

/* Opens the seal. Nobody is asked twice, whatever came of the first time. */
static RESULT open_with_shares(const WantedKey *wanted)
{
    Run *run = wanted->run;
    FoundKey *found = strmap_get(&run->unseal_keys, wanted->name);
    if (found != NULL) {
        ENSURE(found->failure.len == 0, ERR_INVALID, "%s", found->failure.ptr);
        return error_context(wanted->open(found->key, wanted->context), REKEYED);
    }
    found = ARENA_NEW(run->arena, FoundKey);
    ENSURE_ALLOCATED(found);
    const Result result =
        error_context(find_key_in_shares(wanted, &found->key), "cannot unseal %.*s", STR_ARG(wanted->name));
    if (failed(result))
        found->failure = str_copy(run->arena, str_of(error_message()));
    GUARD(strmap_put(run->arena, &run->unseal_keys, str_copy(run->arena, wanted->name), found));
    return result;
}

static RESULT read_key_row(void *scope, Arena *arena, Str name, Str *out)
{
    Row row;
    GUARD(scope_get(scope, arena, name, &row));
    *out = row.present ? row.value : STR_EMPTY;
    return OK;
}

static BaoKeyRows key_rows(Scope *ns)
{
    return (BaoKeyRows){read_key_row, ns, ns->prefix};
}

static RESULT open_openbao_with_key(Str key, void *context)
{
    Scope *ns = context;
    const BaoKeyRows rows = key_rows(ns);
    return bao_unseal_with_key(ns->arena, &rows, key, &ns->keys);
}

static Str seal_name(const Scope *ns, const char *product)
{
    if (ns->parent == NULL)
        return str_of(product);
    return str_format(ns->arena, "%s's namespace \"%.*s\"", product, STR_ARG(ns->path));
}

static SealBlock *seal_blocks(Arena *arena, const Config *config)
{
    SealBlock *blocks = ARENA_ARRAY(arena, SealBlock, config->seal_count);
    for (size_t i = 0; blocks != NULL && i < config->seal_count; i++)
        blocks[i] = (SealBlock){config->seals[i].type, config->seals[i].options, config->seals[i].where};
    return blocks;
}

Result keys_open_openbao(Scope *ns)
{
    const BaoKeyRows rows = key_rows(ns);
    const BaoKeyring *above = ns->parent != NULL ? ns->parent->keys.keyring : NULL;
    BaoSealConfig seal;
    const Result read = bao_seal_config_read(ns->arena, &rows, above, &seal);
    if (read.kind == ERR_NOT_FOUND && above != NULL) {
        ns->keys.keyring = above;
        return OK;
    }
    GUARD(read);
    if (str_is(seal.type, SHAMIR_TYPE)) {
        ns->unseal_shares = seal.shares;
        return open_with_shares(
            &(WantedKey){ns->run, seal_name(ns, "OpenBao"), seal.shares.threshold, open_openbao_with_key, ns});
    }
    ENSURE(above == NULL, ERR_INVALID, "it has a seal of the type \"%.*s\", and Coffer's namespaces have only Shamir's",
           STR_ARG(seal.type));
    const Config *config = ns->run->options->config;
    const SealBlock *blocks = seal_blocks(ns->arena, config);
    ENSURE_ALLOCATED(blocks);
    return bao_unseal_with_blocks(ns->arena, &rows, blocks, config->seal_count, &ns->keys);
}

/* Gives a set of seals a new root key, and its barrier a keyring. */
static RESULT create_keys(StoredSeals *seals, const Scope *scope)
{
    const SealRows rows = seals->rows;
    const SealEntry *main_seal = stored_seals_main(seals);
    const bool is_shamir = scope->keys.seal == NULL;
    ENSURE(entry_is_shamir(main_seal) == is_shamir, ERR_INVALID,
           "the configuration's seal is not the one that OpenBao's store has: finish the seal migration first");
    Str root_key;
    InitialShares unused;
    if (is_shamir && !seal_set_has_automatic(seals->set))
        GUARD(key_generate(rows.arena, &root_key));
    else
        GUARD(seal_initialise(seals, (InitialCounts){0}, &root_key, &unused));
    if (is_shamir) {
        SealSlot slot;
        GUARD(shamir_slot_make(rows, main_seal->name, scope->unseal_shares, scope->keys.unseal_key, root_key, &slot));
        GUARD(seal_slot_store(rows, &slot));
    }
    return barrier_initialise(seals->barrier, rows.txn, rows.arena, root_key);
}

typedef struct {
    StoredSeals *seals;
    Str root_key;
} ShamirOpening;

static RESULT open_coffer_with_key(Str key, void *context)
{
    ShamirOpening *opening = context;
    return quorum_open(opening->seals->rows.arena, stored_seals_main(opening->seals)->slot, key, &opening->root_key);
}

/* In handing back, Coffer may have been given other shares or other seals since the takeover. */
static RESULT open_root_key(StoredSeals *seals, const Scope *scope, Str *root_key)
{
    GUARD(stored_seals_check_usable(seals));
    const SealEntry *main_seal = stored_seals_main(seals);
    if (!entry_is_shamir(main_seal) || main_seal->slot == NULL) {
        GUARD(seal_open_automatically(seals, root_key));
        ENSURE(root_key->len > 0, ERR_INVALID, "no seal of the configuration opens Coffer's store");
        return OK;
    }
    ShamirOpening opening = {seals};
    if (scope->keys.unseal_key.len == 0 || failed(open_coffer_with_key(scope->keys.unseal_key, &opening))) {
        ENSURE(scope->run->mode == RUN_UNDOES, ERR_INVALID, REKEYED);
        GUARD(open_with_shares(&(WantedKey){scope->run, seal_name(scope, "Coffer"), main_seal->slot->counts.threshold,
                                            open_coffer_with_key, &opening}));
    }
    *root_key = opening.root_key;
    return OK;
}

static void free_seal_set(void *set)
{
    seal_set_free(set);
}

static RESULT load_server_seals(Txn *txn, const Config *config, StoredSeals *out)
{
    Arena *arena = txn_arena(txn);
    const Database *database = txn_database(txn);
    const SealBlock *blocks = seal_blocks(arena, config);
    ENSURE_ALLOCATED(blocks);
    SealSet *set = NULL;
    GUARD(seal_set_new(database->store, database->barrier, STR(KEYSPACE_SEAL), blocks, config->seal_count, &set));
    GUARD(arena_defer(arena, free_seal_set, set));
    return stored_seals_load(set, txn_store(txn), arena, out);
}

static RESULT create_server(Txn *txn, void *context)
{
    const Scope *root = context;
    StoredSeals seals;
    GUARD(load_server_seals(txn, root->run->options->config, &seals));
    GUARD(create_keys(&seals, root));
    const Namespace *ns = NULL;
    GUARD(namespace_create_root(txn, &ns));
    return cluster_identity_create(txn, ns);
}

static RESULT open_server(Txn *txn, void *context)
{
    const Scope *root = context;
    StoredSeals seals;
    Str root_key;
    GUARD(load_server_seals(txn, root->run->options->config, &seals));
    GUARD(open_root_key(&seals, root, &root_key));
    return barrier_unseal(seals.barrier, txn_store(txn), txn_arena(txn), root_key);
}

static RESULT update_rotation(Txn *txn, Barrier *barrier, const BaoKeyring *keyring)
{
    Maintenance maintenance;
    GUARD(maintenance_load(barrier, txn_store(txn), txn_arena(txn), &maintenance));
    const bool has_limit = keyring->max_operations > 0 && keyring->max_operations < ROTATION_MAX_OPERATIONS;
    maintenance.rule =
        (RotationRule){!keyring->is_rotation_disabled, has_limit ? keyring->max_operations : ROTATION_MAX_OPERATIONS,
                       keyring->rotation_interval};
    return maintenance_save(&maintenance);
}

static RESULT update_server(Txn *txn, void *context)
{
    const Scope *root = context;
    const BaoKeys *keys = &root->keys;
    Barrier *barrier = txn_database(txn)->barrier;
    const SealRows rows = {txn_store(txn), txn_arena(txn), STR(KEYSPACE_SEAL)};
    if (keys->recovery_key.len > 0) {
        Str root_key;
        GUARD(barrier_root_key(barrier, rows.arena, &root_key));
        GUARD(recovery_slot_store(rows, root_key, keys->recovery_shares, keys->recovery_key));
    }
    return update_rotation(txn, barrier, keys->keyring);
}

static RESULT transact(Scope *root, Result (*work)(Txn *txn, void *context))
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    return txn_run(&root->run->database, arena, work, root);
}

Result keys_create_server(Scope *root)
{
    return transact(root, create_server);
}

Result keys_open_server(Scope *root)
{
    return transact(root, open_server);
}

Result keys_update_server(Scope *root)
{
    return transact(root, update_server);
}

Result keys_create_namespace(const Item *parent, const Namespace *ns, const Scope *scope)
{
    StoredSeals seals;
    GUARD(namespace_stored_seals(parent->txn, ns, &seals));
    GUARD(create_keys(&seals, scope));
    return update_rotation(parent->txn, seals.barrier, scope->keys.keyring);
}

Result keys_open_namespace(const Item *parent, const Namespace *ns, const Scope *scope)
{
    if (!namespace_is_sealed(ns))
        return OK;
    StoredSeals seals;
    Str root_key;
    GUARD(namespace_stored_seals(parent->txn, ns, &seals));
    GUARD(open_root_key(&seals, scope, &root_key));
    return namespace_unseal(parent->txn, &ns, root_key);
}
