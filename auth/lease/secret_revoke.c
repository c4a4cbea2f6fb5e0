/* Ending a secret's lease, and having its engine revoke the secret. */
#include "api/tasks/remote_tasks.h"
#include "api/tenancy/autonomous_txn.h"
#include "api/tenancy/namespace_lookup.h"
#include "auth/lease/secret_records.h"

#define LEASES_PER_STEP 100
#define LEASES_SEARCHED 1000

/* Ending */

/* A secret that may still be being made is not revoked until the time for that has passed. */
static RESULT end(Txn *txn, const SecretLease *lease)
{
    if (lease == NULL || lease->ended != 0)
        return OK;
    SecretLease ended = *lease;
    ended.ended = lease->is_granted || lease->expires < txn_now(txn) ? txn_now(txn) : lease->expires;
    GUARD(secret_store(txn, lease, &ended));
    return task_queue_add(txn, &(Task){ended.ended, lease->ns, str_of(SECRET_REVOCATION_TASK.name), lease->name});
}

static RESULT end_named(Txn *txn, const Namespace *ns, Str name)
{
    SecretLease *lease = NULL;
    GUARD(secret_load(txn, ns, name, &lease));
    return end(txn, lease);
}

static RESULT end_lease(Txn *txn, const Lease *lease)
{
    return end_named(txn, lease->ns, lease->subject);
}

/* An ended lease is still shown until its secret is revoked. */
static RESULT describe(Txn *txn, const Lease *lease, LeaseTerms *out)
{
    SecretLease *found = NULL;
    GUARD(secret_load(txn, lease->ns, lease->subject, &found));
    *out = (LeaseTerms){.is_live = false};
    if (found != NULL && (found->is_granted || found->ended != 0))
        *out = (LeaseTerms){true, found->ended == 0, found->issued, found->ended != 0 ? found->ended : found->expires,
                            found->renewed};
    return OK;
}

const LeaseKind SECRET_LEASE = {.name = "secret", .describe = describe, .revoke = end_lease};

static RESULT expire(Txn *txn, const Task *task, UNUSED bool *again)
{
    return end_named(txn, task->ns, task->subject);
}

const TaskKind SECRET_EXPIRY_TASK = {.name = "secret-expiry", .run = expire};

Result secret_leases_release(Txn *txn, const Token *token)
{
    const Str folder = holder_folder(txn_arena(txn), token_ref(token));
    StrList some;
    GUARD(view_list_some(holder_view(txn, token->ns, folder), STR_EMPTY, 1, &some));
    const Task task = {txn_now(txn), token->ns, str_of(SECRET_RELEASE_TASK.name), folder};
    return some.count > 0 ? task_queue_add(txn, &task) : OK;
}

/* Reads one of the entries that a token has for its leases. */
static RESULT locate_held(View held, Str entry_name, NamespaceLocation *location, Str *lease_name)
{
    const Json *entry = NULL;
    NamespaceId id;
    GUARD(VIEW_GET(held, &FLAT_JSON_RECORD, entry_name, &entry));
    *location = (NamespaceLocation){0};
    *lease_name = json_get_str(entry, "name");
    return namespace_id_parse(json_get_str(entry, "namespace"), &id) ? namespace_locate(held.txn, id, location) : OK;
}

Result secret_leases_find_away(Txn *txn, const Token *token, const Namespace **out)
{
    *out = NULL;
    const View held = holder_view(txn, token->ns, holder_folder(txn_arena(txn), token_ref(token)));
    StrList names = {0};
    if (txn_host(txn)->cell_id != 0)
        GUARD(view_list_some(held, STR_EMPTY, LEASES_SEARCHED, &names));
    for (size_t i = 0; i < names.count && *out == NULL; i++) {
        NamespaceLocation location;
        Str lease_name;
        GUARD(locate_held(held, names.items[i], &location, &lease_name));
        *out = location.remote;
    }
    return OK;
}

static RESULT release_step(Txn *txn, const Task *task, UNUSED bool *again)
{
    Str folder;
    Str cursor;
    task_queue_scan_position(task, &folder, &cursor);
    const View held = holder_view(txn, task->ns, folder);
    StrList names;
    bool has_skipped = false;
    GUARD(view_list_next(held, STR_EMPTY, &cursor, LEASES_PER_STEP, &names));
    STRLIST_EACH (name, names) {
        NamespaceLocation location;
        Str lease_name;
        GUARD(locate_held(held, *name, &location, &lease_name));
        const Namespace *ns = location.here;
        if (location.is_in_transit || (ns != NULL && namespace_is_sealed(ns))) {
            has_skipped = true;
            continue;
        }
        if (ns != NULL)
            GUARD(end_named(txn, ns, lease_name));
        GUARD(view_delete(held, &FLAT_JSON_RECORD, *name));
    }
    return task_queue_continue_scan(txn, task, cursor, has_skipped);
}

const TaskKind SECRET_RELEASE_TASK = {.name = "secret-release", .run = release_step};

/* Some names of the area's leases, or with 0 of any one area's. */
static RESULT some_names(View view, AreaId area, size_t limit, StrList *out)
{
    Arena *arena = txn_arena(view.txn);
    StrList folders = {0};
    if (area != 0)
        strlist_add(arena, &folders, str_format(arena, "%llu/", (unsigned long long)area));
    else
        GUARD(view_list_some(view, STR_EMPTY, 1, &folders));
    *out = (StrList){0};
    if (folders.count > 0)
        GUARD(view_list_some(view, folders.items[0], limit, out));
    for (size_t i = 0; i < out->count; i++)
        out->items[i] = str_concat(arena, folders.items[0], out->items[i]);
    return arena_check(arena);
}

Result secret_leases_exist(Txn *txn, const Namespace *ns, bool *out)
{
    StrList names;
    GUARD(some_names(secrets_view(txn, ns), 0, 1, &names));
    *out = names.count > 0;
    return OK;
}

static Str subject_with(Arena *arena, Str name, Str namespace_text)
{
    return str_format(arena, "%.*s %.*s", STR_ARG(name), STR_ARG(namespace_text));
}

/* A deleted namespace's tasks go with it, so the root namespace takes over the revocations. */
static RESULT reassign_to_root(Txn *txn, const Namespace *ns, Str name)
{
    Arena *arena = txn_arena(txn);
    SecretLease *lease = NULL;
    GUARD(secret_load(txn, ns, name, &lease));
    GUARD(view_delete(ended_secrets_view(txn, ns), &JSON_RECORD, name));
    if (lease == NULL)
        return OK;
    const Str subject = subject_with(arena, name, namespace_storage_ref(arena, ns));
    return task_queue_add(txn, &(Task){lease->ended, namespace_top(ns), str_of(SECRET_REVOCATION_TASK.name), subject});
}

Result secret_leases_wind_up(Txn *txn, const Namespace *ns, AreaId area, Time *again)
{
    StrList names;
    GUARD(some_names(live_secrets_view(txn, ns), area, LEASES_PER_STEP, &names));
    STRLIST_EACH (name, names)
        GUARD(end_named(txn, ns, *name));
    if (names.count == 0 && area == 0) {
        GUARD(some_names(ended_secrets_view(txn, ns), area, LEASES_PER_STEP, &names));
        STRLIST_EACH (name, names)
            GUARD(reassign_to_root(txn, ns, *name));
    }
    *again = txn_now(txn);
    if (names.count > 0)
        return OK;

    SecretLease *unrevoked = NULL;
    GUARD(some_names(secrets_view(txn, ns), area, 1, &names));
    if (names.count > 0)
        GUARD(secret_load(txn, ns, names.items[0], &unrevoked));
    *again = unrevoked != NULL ? remote_task_retry_time(unrevoked->ended, txn_now(txn)) : 0;
    return OK;
}

/* Revoking */

typedef struct {
    const SecretLease *lease;
    Result result;
    Str error;
} Revocation;

static Revocation revoke_in_engine(Txn *txn, const SecretLease *lease)
{
    const SecretHooks *hooks = NULL;
    View storage;
    Result result = secret_engine(txn, lease, &hooks, &storage);
    if (!failed(result))
        result = hooks->revoke(storage, lease->internal);
    return (Revocation){lease, result, failed(result) ? str_copy(txn_arena(txn), str_of(error_message())) : STR_EMPTY};
}

static RESULT record_revocation(Txn *txn, void *context)
{
    const Revocation *revocation = context;
    SecretLease *lease = NULL;
    GUARD(secret_load(txn, revocation->lease->ns, revocation->lease->name, &lease));
    if (lease == NULL || !failed(revocation->result))
        return secret_store(txn, lease, NULL);
    if (str_eq(lease->error, revocation->error))
        return OK;
    SecretLease unrevoked = *lease;
    unrevoked.error = revocation->error;
    return secret_store(txn, lease, &unrevoked);
}

Result secret_lease_revoke_now(Txn *txn, const Lease *lease, bool force)
{
    SecretLease *found = NULL;
    GUARD(secret_load(txn, lease->ns, lease->subject, &found));
    if (found == NULL || (!found->is_granted && found->expires > txn_now(txn)))
        return end(txn, found);
    Revocation revocation = revoke_in_engine(txn, found);
    if (force)
        revocation.result = OK;
    if (failed(revocation.result))
        GUARD(end(txn, found));
    GUARD(record_revocation(txn, &revocation));
    ENSURE(!failed(revocation.result), revocation.result.kind, "failed to revoke entry: %s", revocation.error.ptr);
    return OK;
}

/* After the lease's name comes its namespace's id, or the storage reference of one that is deleted. */
static RESULT load_subject(Txn *txn, Str subject, SecretLease **out)
{
    *out = NULL;
    Str name;
    Str where;
    NamespaceId id = {0};
    const Namespace *ns = NULL;
    (void)str_cut(subject, ' ', &name, &where);
    const bool is_deleted = str_has_byte(where, ' ');
    ENSURE(is_deleted || namespace_id_parse(where, &id), ERR_INTERNAL, "a task names no namespace");
    GUARD(namespace_by_id(txn, id, &ns));
    if (is_deleted)
        GUARD(namespace_from_storage_ref(txn_arena(txn), ns, where, &ns));
    return ns != NULL ? secret_load(txn, ns, name, out) : OK;
}

static RESULT run_revocation(Txn *txn, Str subject)
{
    SecretLease *lease = NULL;
    GUARD(load_subject(txn, subject, &lease));
    if (lease == NULL)
        return OK;
    Revocation revocation = revoke_in_engine(txn, lease);
    GUARD(txn_run_apart(txn, lease->ns, record_revocation, &revocation));
    ENSURE(!failed(revocation.result), revocation.result.kind, "cannot revoke the lease %.*s: %s", STR_ARG(lease->id),
           revocation.error.ptr);
    return OK;
}

static RESULT send_revocation(Txn *txn, const Task *task, UNUSED bool *again)
{
    SecretLease *lease = NULL;
    Str subject = task->subject;
    if (!str_has_byte(subject, ' '))
        subject = subject_with(txn_arena(txn), subject, namespace_id_format(txn_arena(txn), task->ns->id));
    GUARD(load_subject(txn, subject, &lease));
    if (lease == NULL || lease->ended == 0)
        return OK;
    Task retry = *task;
    retry.due = remote_task_retry_time(lease->ended, txn_now(txn));
    GUARD(task_queue_add(txn, &retry));
    const Str target = str_format(txn_arena(txn), "%.*s/%.*s", STR_ARG(lease->mount_accessor), STR_ARG(lease->target));
    return remote_task_send(txn, (RemoteTask){lease->ns->id, target, subject, run_revocation});
}

const TaskKind SECRET_REVOCATION_TASK = {.name = "secret-revocation", .run = send_revocation};

Result secret_leases_list_stuck(Txn *txn, const Namespace *ns, Json *list)
{
    StrList names;
    GUARD(view_scan(secrets_view(txn, ns), STR_EMPTY, &names));
    STRLIST_EACH (name, names) {
        SecretLease *lease = NULL;
        GUARD(secret_load(txn, ns, *name, &lease));
        if (lease == NULL || lease->error.len == 0)
            continue;
        Json *item = json_new_object(txn_arena(txn));
        json_set_str(item, "lease_id", lease->id);
        json_set_str(item, "mount_id", lease->mount_accessor);
        json_set_str(item, "error", lease->error);
        json_push(list, item);
    }
    return OK;
}
