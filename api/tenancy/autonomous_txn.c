#include "api/tenancy/autonomous_txn.h"

#include "api/records/change_journal.h"
#include "api/records/txn_internal.h"
#include "api/tenancy/namespace_lookup.h"

typedef struct {
    NamespaceId ns;
    Result (*run)(Txn *txn, void *context);
    void *context;
} Work;

/* Finding the namespace again is what tells this transaction if the namespace is being copied. */
static RESULT run_in_namespace(Txn *txn, void *context)
{
    const Work *work = context;
    NamespaceLocation location;
    GUARD(namespace_locate(txn, work->ns, &location));
    ENSURE(!location.is_in_transit, ERR_UNAVAILABLE, "the namespace is moving to another cell");
    return work->run(txn, work->context);
}

static RESULT run_apart(Txn *outer, Arena *arena, const Namespace *ns, Result (*work)(Txn *txn, void *context),
                        void *context)
{
    GUARD(txn_require_blocking(outer));
    GUARD(store_require_writable(outer->store));
    GUARD(journal_require_unpaused(outer, ns));
    const Result result = txn_run(outer->database, arena, run_in_namespace, &(Work){ns->id, work, context});
    return result.kind == ERR_MOVING ? (Result){ERR_UNAVAILABLE} : result;
}

Result txn_run_apart(Txn *outer, const Namespace *ns, Result (*work)(Txn *txn, void *context), void *context)
{
    return run_apart(outer, outer->arena, ns, work, context);
}

Result txn_run_step(Txn *outer, const Namespace *ns, Result (*work)(Txn *txn, void *context), void *context)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    return run_apart(outer, arena, ns, work, context);
}
