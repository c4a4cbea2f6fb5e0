/* Initialising: the seal's slots, the keyring, the root namespace and the root token, in one commit. */
#include "auth/token/authenticate.h"
#include "server/cluster/cluster.h"
#include "server/lifecycle/parts.h"
#include "server/namespaces.h"

#define ALREADY_INITIALISED "Vault is already initialized"

typedef struct {
    Lifecycle *lifecycle;
    const InitOptions *options;
    InitResult *result;
} Initialisation;

static ShareCounts counts_of(const InitOptions *options)
{
    return (ShareCounts){options->shares, options->threshold};
}

static RESULT check_counts(const Seal *seal, ShareCounts counts)
{
    if (seal->automatic && counts.shares == 0 && counts.threshold == 0)
        return OK;
    return error_context(shamir_check_counts(counts), "invalid %s configuration",
                         seal->automatic ? "recovery" : "seal");
}

static RESULT write_everything(Txn *txn, void *context)
{
    const Initialisation *init = context;
    const InitOptions *options = init->options;
    const Seal *seal = init->lifecycle->seal;
    Arena *arena = txn_arena(txn);
    StoreTxn *rows = txn_store(txn);

    SealSlot slot;
    GUARD(seal_slot_load(rows, arena, seal, &slot));
    ENSURE(!slot.present, ERR_INVALID, ALREADY_INITIALISED);

    Str root_key;
    GUARD(key_generate(arena, &root_key));
    GUARD(quorum_create(rows, arena, seal, counts_of(options), root_key, &init->result->shares));
    GUARD(barrier_initialise(init->lifecycle->node->database.barrier, rows, arena, root_key));

    const Namespace *root = NULL;
    GUARD(namespace_create_root(txn, &root));
    GUARD(cluster_identity_create(txn, root));
    GUARD(token_issue_root(txn, root, options->root_token, &init->result->root_token));
    return options->prepare != NULL ? options->prepare(txn, init->result->root_token, options->context) : OK;
}

/* One initialisation runs at a time. It does not hold the mutex, since `prepare` may make any request. */
static RESULT begin(Lifecycle *lifecycle)
{
    HOLD_MUTEX(&lifecycle->mutex);
    ENSURE(lifecycle->state == NODE_UNINITIALISED && !lifecycle->initialising, ERR_INVALID, ALREADY_INITIALISED);
    GUARD(lifecycle_open_records(lifecycle));
    lifecycle->initialising = true;
    return OK;
}

/* Nothing here fails the initialisation: once it has committed, the operator must get the shares. */
static void end(Lifecycle *lifecycle, bool committed)
{
    HOLD_MUTEX(&lifecycle->mutex);
    lifecycle->initialising = false;
    if (committed)
        log_info("core", "security barrier initialized");
    if (committed && lifecycle->seal->automatic) {
        if (!failed(lifecycle_serve(lifecycle))) {
            log_info("core", "unsealed with stored key");
            return;
        }
        log_error("core", "failed to unseal after initializing: %s", error_message());
    }
    lifecycle_close_records(lifecycle);
    if (failed(lifecycle_read_state(lifecycle)))
        log_error("core", "cannot tell whether storage is initialized: %s", error_message());
}

static RESULT initialise(Lifecycle *lifecycle, Arena *arena, const InitOptions *options, InitResult *out)
{
    GUARD(begin(lifecycle));
    Initialisation init = {lifecycle, options, out};
    const Result result = txn_run(&lifecycle->node->database, arena, write_everything, &init);
    const Str cause = failed(result) ? str_copy(arena, str_of(error_message())) : STR_EMPTY;
    end(lifecycle, !failed(result));
    return failed(result) ? FAIL(result.kind, "%.*s", STR_ARG(cause)) : OK;
}

Result lifecycle_initialise(Lifecycle *lifecycle, Arena *arena, const InitOptions *options, InitResult *out)
{
    GUARD(check_counts(lifecycle->seal, counts_of(options)));
    Result result = cluster_begin_init_claim(lifecycle->node->cluster);
    if (!failed(result))
        result = initialise(lifecycle, arena, options, out);
    cluster_end_init_claim(lifecycle->node->cluster);
    return result;
}
