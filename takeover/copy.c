#include "takeover/copy.h"

#include "api/records/areas.h"
#include "api/records/record.h"
#include "api/tenancy/namespace_lookup.h"
#include "base/reader.h"
#include "server/tenancy/mount_changes.h"
#include "server/tenancy/namespace_changes.h"
#include "storage/format_version.h"
#include "storage/keyspace.h"
#include "takeover/job.h"
#include "takeover/keys.h"
#include "takeover/kinds/mounts.h"
#include "takeover/kinds/namespaces.h"
#include "takeover/mount_table.h"

typedef struct {
    Str interrupted;
    bool is_interrupted_ahead; /* that namespace has not been done again yet */
    bool stores_stage;
    bool keeps_namespaces; /* under -check, for the kinds that run last */
    const Scope *current;
} Copy;

static RESULT flush_if_full(const Copy *copy, const Scope *ns, bool is_between_namespaces)
{
    Run *run = ns->run;
    if (!run_is_full(run, is_between_namespaces))
        return OK;
    if (!copy->stores_stage)
        return staging_begin_flush(run->staging, STR_EMPTY);
    /* Namespaces may have been made since the interruption, so two can be incomplete. Then the copy starts afresh. */
    if (copy->is_interrupted_ahead && !str_eq(ns->id, copy->interrupted))
        return staging_begin_flush(run->staging, is_between_namespaces ? STR_EMPTY : STAGE_STARTING);
    return staging_begin_flush(run->staging, str_concat(ns->arena, STAGE_COPYING, ns->id));
}

Result copy_convert_row(Scope *scope, const Kind *kind, Row row)
{
    bool is_carried = false;
    GUARD(job_run(&(Job){scope, row, kind, .call = kind->convert}, &is_carried));
    report_count(scope->run->report, &scope->run->report->kinds, kind->name, is_carried);
    return OK;
}

Result copy_remove_row(Scope *scope, const Kind *kind, Row row, Row now)
{
    bool is_removed = true;
    if (kind->remove != NULL)
        GUARD(job_try(&(Job){scope, row, kind, now, .call = kind->remove}, &is_removed));
    if (is_removed)
        return OK;
    /* A value that cannot be converted has left nothing to remove. */
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const Str cause = str_copy(arena, str_of(error_message()));
    bool converts = false;
    GUARD(job_rehearse(&(Job){scope, row, kind, .call = kind->convert}, &converts));
    ENSURE(!converts, ERR_INTERNAL, "cannot remove what came of OpenBao's row \"%.*s\": %.*s", STR_ARG(row.key),
           STR_ARG(cause));
    return OK;
}

Result copy_account_for_row(Scope *ns, Row row, UNUSED void *context)
{
    Run *run = ns->run;
    run_advance(run, 1);
    const Claim claim = claim_row(ns, row.key);
    if (claim.type == CLAIM_UNMOUNTED)
        report_count(run->report, &run->report->notes, "Rows of mounts that no longer exist are left behind", 1);
    if (claim.type != CLAIM_NONE)
        return OK;
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const Str path = str_concat(arena, claim.scope->path, str_from(row.key, claim.scope->prefix.len));
    error_set("Coffer has nothing of this kind");
    return job_report_failure(run, path, row.key);
}

static RESULT delete_other_mounts(Item *item, UNUSED void *context)
{
    const Scope *ns = item->scope;
    Mounts mounts;
    GUARD(mount_load_all(item->txn, item->ns, &mounts));
    for (size_t i = 0; i < mounts.count; i++) {
        const Mount *mount = mounts.items[i];
        const Scope *theirs = strmap_get(&ns->mounts_by_prefix, mount_folder(item->arena, mount));
        if (!mount_is_built_in(mount) &&
            (theirs == NULL || theirs->type == NULL || !mount_is_of_entry(item->arena, mount, theirs->record)))
            GUARD(mount_delete(item->txn, item->ns, mount));
    }
    return OK;
}

typedef struct {
    Scope *scope;
    bool is_new;
} Conversion;

static RESULT convert_mount(Item *item, void *context)
{
    Conversion *conversion = context;
    GUARD(mount_convert(item, conversion->scope->record, &conversion->is_new));
    item_count(item, "mounts", conversion->is_new);
    return OK;
}

static RESULT convert_mounts(Scope *ns, Result (*is_new)(Scope *mount, void *context), void *context)
{
    GUARD(mount_table_load(ns));
    for (size_t i = 0; i < ns->mounts.count; i++) {
        Scope *mount = ns->mounts.items[i];
        if (mount->type == NULL)
            continue;
        Conversion conversion = {mount};
        bool is_carried = false;
        const Job job = {ns, .path = mount->path, .about = mount->row, .visit = convert_mount, .context = &conversion};
        GUARD(job_run(&job, &is_carried));
        if (!is_carried)
            mount->type = NULL;
        else if (conversion.is_new && is_new != NULL)
            GUARD(is_new(mount, context));
    }
    return OK;
}

Result copy_mounts(Scope *ns, Result (*is_new)(Scope *mount, void *context), void *context)
{
    GUARD(mount_table_load(ns));
    GUARD(job_require(ns, delete_other_mounts, NULL));
    return convert_mounts(ns, is_new, context);
}

typedef struct {
    const Copy *copy;
    bool is_repeated;
    const Kind *kind;
} KindCopy;

static RESULT copy_row(Scope *scope, Row row, void *context)
{
    const KindCopy *step = context;
    if (step->is_repeated)
        GUARD(copy_remove_row(scope, step->kind, row, row));
    GUARD(copy_convert_row(scope, step->kind, row));
    run_advance(scope->run, 1);
    return flush_if_full(step->copy, scope->ns, false);
}

static RESULT copy_kind(Scope *scope, const Kind *kind, void *context)
{
    KindCopy *step = context;
    step->kind = kind;
    return kind->rows != NULL ? scope_each(scope, str_of(kind->rows), copy_row, step) : OK;
}

/* Items have counted towards the progress when they were converted. */
static RESULT account_for_row(Scope *ns, Row row, UNUSED void *context)
{
    return claim_row(ns, row.key).type == CLAIM_ITEM ? OK : copy_account_for_row(ns, row, NULL);
}

static RESULT copy_contents(Copy *copy, Scope *ns, bool is_repeated)
{
    GUARD(is_repeated ? copy_mounts(ns, NULL, NULL) : convert_mounts(ns, NULL, NULL));
    GUARD(each_kind(ns, false, copy_kind, &(KindCopy){copy, is_repeated}));
    copy->is_interrupted_ahead &= !is_repeated;
    return scope_each(ns, STR_EMPTY, account_for_row, NULL);
}

static RESULT convert_namespace(Item *parent, void *context)
{
    Conversion *conversion = context;
    const Scope *scope = conversion->scope;
    const bool is_sealable = scope->keys.unseal_key.len > 0;
    const Namespace *ns = NULL;
    GUARD(namespace_convert(parent, scope->record, is_sealable, &ns, &conversion->is_new));
    if (is_sealable && conversion->is_new) {
        GUARD(keys_create_namespace(parent, ns, scope));
        item_note(parent, "Namespaces with a seal of their own start sealed, and take the same shares");
    }
    item_count(parent, "namespaces", 1);
    return OK;
}

static RESULT find_namespace(Item *parent, void *context)
{
    Conversion *conversion = context;
    const Namespace *ns = NULL;
    GUARD(namespace_find_converted(parent, conversion->scope->record, &ns));
    conversion->is_new = ns == NULL;
    return ns != NULL ? keys_open_namespace(parent, ns, conversion->scope) : OK;
}

Result copy_find_child(Scope *child, bool *is_found)
{
    Conversion conversion = {child};
    GUARD(job_require(child->parent, find_namespace, &conversion));
    *is_found = !conversion.is_new;
    return OK;
}

/* Under -check. Its other rows go with the next flush. */
static RESULT forget_namespace(Item *item, UNUSED void *context)
{
    return namespace_unlink(item->txn, item->ns);
}

static RESULT copy_children(Copy *copy, Scope *ns);

static RESULT copy_tree(Copy *copy, Scope *ns, bool *is_new)
{
    Run *run = ns->run;
    Conversion conversion = {ns};
    bool is_carried = false;
    const Job job = {ns->parent, .path = ns->path, .about = ns->row, .visit = convert_namespace,
                     .context = &conversion};
    GUARD(job_run(&job, &is_carried));
    *is_new = is_carried && conversion.is_new;
    if (is_carried && ns->keys.unseal_key.len > 0)
        GUARD(copy_find_child(ns, &is_carried));
    if (!is_carried || (!*is_new && copy->interrupted.len == 0))
        return OK;

    copy->current = ns;
    if (*is_new)
        GUARD(staging_assume_empty(run->staging, ns->coffer_id));
    if (*is_new || str_eq(ns->id, copy->interrupted))
        GUARD(copy_contents(copy, ns, !*is_new));
    else
        run_advance(run, ns->rows.count);
    GUARD(flush_if_full(copy, ns, true));
    GUARD(copy_children(copy, ns));
    copy->current = ns->parent;
    return run->mode == RUN_CHECKS && !copy->keeps_namespaces ? job_require(ns, forget_namespace, NULL) : OK;
}

static RESULT copy_child_of_row(Scope *parent, Row row, void *copy)
{
    SCOPED(scope_close) Scope *child = NULL;
    GUARD(scope_open_child(parent, str_from(row.key, parent->prefix.len + STR(NAMESPACE_RECORDS).len), &child));
    bool is_new = false;
    return child != NULL ? copy_tree(copy, child, &is_new) : OK;
}

static RESULT copy_children(Copy *copy, Scope *ns)
{
    return scope_each(ns, STR(NAMESPACE_RECORDS), copy_child_of_row, copy);
}

Result copy_child(Scope *child, bool *is_new)
{
    return copy_tree(&(Copy){.interrupted = STR_EMPTY}, child, is_new);
}

/* What a check still needs: the keys, and the namespaces and mounts from the root down to where it is. */
static bool is_needed_by_check(void *context, Str key)
{
    const Copy *copy = context;
    if (!str_starts(key, STR(KEYSPACE_RECORDS)))
        return !str_starts(key, STR(KEYSPACE_TASK_QUEUE)) && !str_starts(key, STR(KEYSPACE_NAMESPACE_TASK_QUEUE));
    Str after_id = str_from(key, NAMESPACE_PREFIX_SIZE);
    uint64_t area = 0;
    if (!read_big_endian(&after_id, sizeof(AreaId), &area) || (area != AREA_NAMESPACES && area != AREA_MOUNTS))
        return false;
    const Scope *ns = copy->current;
    while (ns != NULL && !str_starts(str_from(key, 1), namespace_id_bytes(&ns->coffer_id)))
        ns = ns->parent;
    return ns != NULL || copy->keeps_namespaces;
}

static RESULT note_row(UNUSED Scope *scope, UNUSED Row row, void *has_rows)
{
    *(bool *)has_rows = true;
    return OK;
}

static RESULT look_for_rows(Scope *scope, const Kind *kind, void *has_rows)
{
    return kind->rows != NULL ? scope_each(scope, str_of(kind->rows), note_row, has_rows) : OK;
}

static RESULT copy_from_root(Copy *copy, Scope *root)
{
    const bool is_resumed = copy->interrupted.len > 0;
    GUARD(each_kind(root, true, look_for_rows, &copy->keeps_namespaces));
    if (!is_resumed || str_eq(copy->interrupted, root->id))
        GUARD(copy_contents(copy, root, is_resumed));
    GUARD(copy_children(copy, root));
    return each_kind(root, true, copy_kind, &(KindCopy){copy, is_resumed});
}

Result copy_all(Scope *root, Str interrupted)
{
    Run *run = root->run;
    Copy copy = {interrupted, interrupted.len > 0, .stores_stage = run->mode == RUN_COPIES, .current = root};
    if (run->mode == RUN_CHECKS)
        staging_filter(run->staging, is_needed_by_check, &copy);
    const Result result = copy_from_root(&copy, root);
    staging_filter(run->staging, NULL, NULL);
    return result;
}
