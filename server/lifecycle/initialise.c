/* Initialising: the seals' key slots, the keyring, the root namespace and the root token, in one commit. */
#include "auth/token/authenticate.h"
#include "server/lifecycle/internal.h"
#include "server/tenancy/namespace_changes.h"

typedef struct {
    Lifecycle *lifecycle;
    const InitOptions *options;
    InitResult *result;
} Initialisation;

static RESULT write_initial_records(Txn *txn, void *context)
{
    const Initialisation *init = context;
    const InitOptions *options = init->options;
    Arena *arena = txn_arena(txn);
    StoreTxn *rows = txn_store(txn);

    StoredSeals stored_seals;
    GUARD(stored_seals_load(init->lifecycle->seals, rows, arena, &stored_seals));
    Str root_key;
    GUARD(seal_initialise(&stored_seals, options->counts, &root_key, &init->result->shares));
    GUARD(barrier_initialise(init->lifecycle->database->barrier, rows, arena, root_key));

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
    ENSURE(lifecycle->state == NODE_UNINITIALISED && !lifecycle->initialising, ERR_INVALID,
           "Vault is already initialized");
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
    if (committed && seal_set_has_automatic(lifecycle->seals)) {
        if (!failed(lifecycle_serve(lifecycle))) {
            log_info("core", "unsealed with stored key");
            return;
        }
        log_error("core", "failed to unseal after initializing: %s", error_message());
    }
    lifecycle_close_records(lifecycle);
    if (committed)
        lifecycle_note_initialised(lifecycle);
    else if (failed(lifecycle_read_state(lifecycle)))
        log_error("core", "cannot tell whether storage is initialized: %s", error_message());
}

static RESULT initialise(Lifecycle *lifecycle, Arena *arena, const InitOptions *options, InitResult *out)
{
    GUARD(begin(lifecycle));
    Initialisation init = {lifecycle, options, out};
    const Result result = txn_run(lifecycle->database, arena, write_initial_records, &init);
    const Str cause = failed(result) ? str_copy(arena, str_of(error_message())) : STR_EMPTY;
    end(lifecycle, !failed(result));
    return failed(result) ? FAIL(result.kind, "%.*s", STR_ARG(cause)) : OK;
}

Result lifecycle_initialise(Lifecycle *lifecycle, Arena *arena, const InitOptions *options, InitResult *out)
{
    GUARD(seal_check_initial_counts(lifecycle->seals, options->counts));
    const ClusterHooks *hooks = &lifecycle->cluster_hooks;
    if (hooks->cluster == NULL)
        return initialise(lifecycle, arena, options, out);
    Result result = hooks->begin_init(hooks->cluster);
    if (!failed(result))
        result = initialise(lifecycle, arena, options, out);
    hooks->end_init(hooks->cluster);
    return result;
}
