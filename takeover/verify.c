#include "takeover/verify.h"

#include "takeover/copy.h"
#include "takeover/job.h"
#include "takeover/kinds/mounts.h"
#include "takeover/kinds/namespaces.h"
#include "takeover/mount_table.h"

/* Fails unless the job succeeds, or its row was skipped. */
static RESULT verify(const Job *job, Str row, bool *is_carried)
{
    GUARD(job_try(job, is_carried));
    bool was_skipped = false;
    if (!*is_carried)
        GUARD(job_was_skipped(job->scope->run, row, &was_skipped));
    ENSURE(*is_carried || was_skipped, ERR_INTERNAL,
           "verification failed: what Coffer reads back is not what OpenBao's row \"%.*s\" holds: %s. End the takeover "
           "with -undo, and start it again",
           STR_ARG(row), error_message());
    return OK;
}

Result verify_row(Scope *ns, Row row, UNUSED void *unused)
{
    const Claim claim = claim_row(ns, row.key);
    if (claim.type != CLAIM_ITEM)
        return copy_account_for_row(ns, row, NULL);
    run_advance(ns->run, 1);
    bool is_carried = false;
    return verify(&(Job){claim.scope, row, claim.kind, .call = claim.kind->verify}, row.key, &is_carried);
}

static RESULT verify_namespace(Item *parent, void *record)
{
    return namespace_verify(parent, record);
}

static RESULT verify_mount(Item *item, void *entry)
{
    return mount_verify(item, entry);
}

static RESULT verify_record(Scope *ns, bool *is_carried)
{
    *is_carried = true;
    if (ns->parent == NULL)
        return OK;
    GUARD(verify(&(Job){ns->parent, .visit = verify_namespace, .context = (void *)ns->record}, ns->row, is_carried));
    return *is_carried && ns->keys.unseal_key.len > 0 ? copy_find_child(ns, is_carried) : OK;
}

static RESULT verify_mounts(Scope *ns)
{
    GUARD(mount_table_load(ns));
    for (size_t i = 0; i < ns->mounts.count; i++) {
        Scope *mount = ns->mounts.items[i];
        bool is_carried = mount->type != NULL;
        if (is_carried)
            GUARD(verify(&(Job){ns, .visit = verify_mount, .context = (void *)mount->record}, mount->row, &is_carried));
        if (!is_carried)
            mount->type = NULL;
    }
    return OK;
}

Result verify_structure(Scope *ns)
{
    bool is_carried = false;
    GUARD(verify_record(ns, &is_carried));
    return is_carried ? verify_mounts(ns) : OK;
}

static RESULT verify_child(Scope *parent, Row row, UNUSED void *context)
{
    SCOPED(scope_close) Scope *child = NULL;
    GUARD(scope_open_child(parent, str_from(row.key, parent->prefix.len + STR(NAMESPACE_RECORDS).len), &child));
    return child != NULL ? verify_tree(child) : OK;
}

Result verify_tree(Scope *ns)
{
    Run *run = ns->run;
    bool is_carried = false;
    GUARD(verify_record(ns, &is_carried));
    if (!is_carried)
        return OK;
    if (run_is_full(run, true))
        GUARD(staging_flush(run->staging, STR_EMPTY));
    GUARD(staging_load(run->staging, ns->coffer_id));
    GUARD(verify_mounts(ns));
    GUARD(scope_each(ns, STR_EMPTY, verify_row, NULL));
    return scope_each(ns, STR(NAMESPACE_RECORDS), verify_child, NULL);
}
