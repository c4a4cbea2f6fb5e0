#include "server/tenancy/namespace_cleanup.h"

#include "api/records/areas.h"
#include "auth/lease/secret_lease.h"
#include "seal/barrier/maintenance.h"
#include "seal/barrier/sealable_namespace_index.h"
#include "storage/keyspace.h"

#define NAMESPACES_PER_STEP 64

static RESULT destroy_keys(Txn *txn, Str sealable)
{
    Arena *arena = txn_arena(txn);
    Rows rows;
    GUARD(store_scan(txn_store(txn),
                     key_range_of_prefix(arena, str_concat(arena, STR(KEYSPACE_NAMESPACE_SEAL), sealable)), SIZE_MAX,
                     &rows));
    for (size_t i = 0; i < rows.count; i++)
        GUARD(store_delete(txn_store(txn), rows.items[i].key));
    return maintenance_forget(txn_store(txn), arena, sealable);
}

Result namespace_schedule_sweep(Txn *txn, const Namespace *root, NamespaceId id, bool is_sealable,
                                const Namespace *above)
{
    Arena *arena = txn_arena(txn);
    Str subject = namespace_id_format(arena, id);
    GUARD(namespace_index(txn, id, STR_EMPTY));
    if (is_sealable)
        GUARD(destroy_keys(txn, namespace_id_bytes(&id)));
    if (above != NULL)
        subject = str_format(arena, "%.*s/%.*s", STR_ARG(subject), STR_ARG(namespace_id_format(arena, above->id)));
    return task_queue_add(txn, &(Task){txn_now(txn), root, str_of(SWEEP_NAMESPACE_TASK.name), subject});
}

/* Schedules a sweep for each namespace under a deleted namespace's seal. There are none if it was not sealable. */
static RESULT schedule_sweeps_below(Txn *txn, const Namespace *root, Str sealable, bool *done)
{
    SealableIndexEntry *entries = NULL;
    size_t count = 0;
    GUARD(sealable_index_from(txn_store(txn), txn_arena(txn), sealable, STR_EMPTY, NAMESPACES_PER_STEP, &entries,
                              &count));
    for (size_t i = 0; i < count; i++) {
        NamespaceId id;
        memcpy(id.bytes, entries[i].id.ptr, sizeof id.bytes);
        GUARD(sealable_index_remove(txn_store(txn), txn_arena(txn), sealable, entries[i].id));
        if (!str_eq(entries[i].id, sealable))
            GUARD(namespace_schedule_sweep(txn, root, id, entries[i].has_own_seal, NULL));
    }
    *done = count < NAMESPACES_PER_STEP;
    return OK;
}

/* Revoking a leased secret needs its mount's rows, so no row is deleted until all leases are revoked. */
static RESULT revoke_leases_step(Txn *txn, const Task *task)
{
    const Namespace *ns = NULL;
    Task next = *task;
    GUARD(namespace_from_storage_ref(txn_arena(txn), task->ns, task->subject, &ns));
    const Namespace *restored = NULL;
    GUARD(namespace_nearest_to_id(txn, ns->id, &restored));
    if (restored != NULL)
        return OK;
    GUARD(secret_leases_wind_up(txn, ns, 0, &next.due));
    if (next.due == 0)
        next = (Task){txn_now(txn), task->ns, task->kind, namespace_id_format(txn_arena(txn), ns->id)};
    return task_queue_add(txn, &next);
}

static RESULT sweep_step(Txn *txn, const Task *task, bool *again)
{
    /* An import brings its namespaces' tasks along, and those must not be able to delete other namespaces. */
    ENSURE(task->ns->parent == NULL, ERR_INTERNAL, "a sweep is not the root namespace's");
    if (str_has_byte(task->subject, ' '))
        return revoke_leases_step(txn, task);
    Str id_text;
    Str above_text;
    NamespaceId id;
    NamespaceId above;
    const bool is_under_seal = str_cut(task->subject, '/', &id_text, &above_text);
    ENSURE(namespace_id_parse(id_text, &id) && memcmp(&id, &task->ns->id, sizeof(id)) != 0 &&
               (!is_under_seal || namespace_id_parse(above_text, &above)),
           ERR_INTERNAL, "a sweep names no deleted namespace");
    const Namespace *restored = NULL;
    GUARD(namespace_nearest_to_id(txn, id, &restored));
    bool done = true;
    if (restored == NULL)
        GUARD(sweep_namespace(txn, id, SWEEP_STEP_ROWS, &done));
    if (done)
        GUARD(schedule_sweeps_below(txn, task->ns, namespace_id_bytes(&id), &done));
    *again = !done;
    if (!done || !is_under_seal)
        return OK;
    return sealable_index_remove(txn_store(txn), txn_arena(txn), namespace_id_bytes(&above), namespace_id_bytes(&id));
}

const TaskKind SWEEP_NAMESPACE_TASK = {.name = "sweep-namespace", .run = sweep_step};
