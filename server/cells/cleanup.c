#include "server/cells/cleanup.h"

#include "api/records/areas.h"
#include "api/records/change_journal.h"
#include "api/tenancy/namespace_lookup.h"
#include "server/cells/outside_references.h"
#include "server/tenancy/namespace_changes.h"

#define MEMBERS_IN_A_STEP 100
#define WRITES_IN_A_STEP 1000

static const JournalList LISTS[] = {JOURNAL_NAMESPACES, JOURNAL_NAMESPACES_TO_COPY, JOURNAL_NAMESPACES_TO_CHECK,
                                    JOURNAL_ROWS_TO_COPY, JOURNAL_ROWS_TO_CHECK};

/* Where a pointer to another cell stays, the index of namespace ids keeps its entries, so that a request with only a
 * token can still be routed to that cell. */
static bool leaves_pointer(const Transfer *transfer)
{
    return transfer->kind == TRANSFER_MOVE_OUT || (transfer->was_pointer && transfer_has_aborted(transfer));
}

/* A member is a namespace of the tree. One that is not served here has moved away, was deleted during the transfer, or
 * came with a transfer that is being aborted. */
static RESULT clean_up_member(const Transfer *transfer, const Namespace *top, NamespaceId id, bool *done)
{
    Txn *txn = transfer->txn;
    const Namespace *ns = NULL;
    *done = true;
    GUARD(namespace_by_id(txn, id, &ns));
    if (ns != NULL)
        return namespace_contains(top, ns) ? outside_references_add(txn, ns) : OK;
    GUARD(namespace_nearest_to_id(txn, id, &ns));
    if (!namespace_contains(top, ns))
        return OK;
    GUARD(sweep_namespace(txn, id, SWEEP_STEP_ROWS, done));
    return *done && !leaves_pointer(transfer) ? namespace_index(txn, id, STR_EMPTY) : OK;
}

static RESULT clean_up_members(const Transfer *transfer, const Namespace *top, bool *done)
{
    Txn *txn = transfer->txn;
    Rows members;
    GUARD(journal_entries(txn, transfer->id, JOURNAL_NAMESPACES, STR_EMPTY, MEMBERS_IN_A_STEP, &members));
    size_t cleaned = 0;
    for (size_t i = 0; i < members.count && txn_mark(txn).writes < WRITES_IN_A_STEP; i++) {
        NamespaceId id;
        ENSURE(members.items[i].key.len == sizeof id.bytes, ERR_INTERNAL, "a journal is damaged");
        memcpy(id.bytes, members.items[i].key.ptr, sizeof id.bytes);
        bool is_clean = false;
        GUARD(clean_up_member(transfer, top, id, &is_clean));
        if (is_clean)
            GUARD(journal_remove(txn, transfer->id, JOURNAL_NAMESPACES, members.items[i].key));
        cleaned += is_clean;
    }
    *done = cleaned == members.count && members.count < MEMBERS_IN_A_STEP;
    return OK;
}

static RESULT empty_journal(const Transfer *transfer, bool *done)
{
    *done = true;
    for (size_t i = 0; i < COUNT_OF(LISTS) && *done; i++) {
        Rows entries;
        GUARD(journal_entries(transfer->txn, transfer->id, LISTS[i], STR_EMPTY, WRITES_IN_A_STEP, &entries));
        for (size_t k = 0; k < entries.count; k++)
            GUARD(journal_remove(transfer->txn, transfer->id, LISTS[i], entries.items[k].key));
        *done = entries.count < WRITES_IN_A_STEP;
    }
    return OK;
}

static RESULT release_tree(const Transfer *transfer, const Namespace *top)
{
    if (transfer_has_aborted(transfer) && !transfer->was_pointer)
        return namespace_unlink(transfer->txn, top);
    GUARD(namespace_stage(transfer->txn, &top, (NamespacePlacement){.stage = top->stage, .cell = namespace_cell(top)}));
    return transfer->kind == TRANSFER_MOVE_OUT ? outside_references_remove(transfer->txn, top) : OK;
}

Result transfer_clean_up(const Transfer *transfer, bool *done)
{
    /* A source that keeps its tree has released it already. */
    const Namespace *top = NULL;
    GUARD(transfer_top(transfer, &top));
    if (top == NULL)
        return empty_journal(transfer, done);
    journal_exempt(transfer->txn);
    GUARD(clean_up_members(transfer, top, done));
    return *done ? release_tree(transfer, top) : OK;
}

Result transfer_clean_up_at_once(Transfer *transfer)
{
    bool done = false;
    GUARD(transfer_clean_up(transfer, &done));
    return done ? transfer_end(transfer) : OK;
}
