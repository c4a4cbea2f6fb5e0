#include "policy/policy_store.h"

#include "api/records/areas.h"
#include "base/json/numbers.h"
#include "policy/builtin_policies.h"
#include "policy/path_index.h"
#include "policy/policy_names.h"

static RESULT decode_policy(Arena *arena, const Json *document, const void **out)
{
    Policy *policy = ARENA_NEW(arena, Policy);
    ENSURE_ALLOCATED(policy);
    *policy = (Policy){
        .text = json_get_str(document, "text"),
        .version = json_get_count(document, "version"),
        .modified_at = json_get_int(document, "modified_at"),
        .expires_at = json_get(document, "expires_at") != NULL ? json_get_int(document, "expires_at") : NEVER,
        .cas_required = json_get_bool(document, "cas_required"),
        .allowance.slashes = json_get_bool(document, "allow_slashes"),
        .allowance.wildcards = json_get_bool(document, "allow_wildcards"),
    };
    *out = policy;
    return policy_compile(arena, policy->text, &policy->rules);
}

static const Json *encode_policy(Arena *arena, const Policy *policy)
{
    Json *document = json_new_object(arena);
    json_set_str(document, "text", policy->text);
    json_set_int(document, "version", policy->version);
    json_set_int(document, "modified_at", policy->modified_at);
    if (policy->expires_at != NEVER)
        json_set_int(document, "expires_at", policy->expires_at);
    json_set_bool(document, "cas_required", policy->cas_required);
    json_set_bool(document, "allow_slashes", policy->allowance.slashes);
    json_set_bool(document, "allow_wildcards", policy->allowance.wildcards);
    return document;
}

static const RecordType POLICY_RECORD = {.decode = decode_policy};

static bool is_immutable(Str name)
{
    return str_is(name, ROOT_POLICY) || str_is(name, WRAPPING_POLICY);
}

/* A token may name anything, but not every name can be a record's. */
static bool is_storable(Str name)
{
    return name.len > 0 && name.ptr[0] != '/' && name.ptr[name.len - 1] != '/' && !is_immutable(name);
}

RESULT policy_get_stored(Txn *txn, const Namespace *ns, Str name, const Policy **out)
{
    *out = NULL;
    return is_storable(name) ? VIEW_GET(view_of_area(txn, ns, AREA_POLICIES), &POLICY_RECORD, name, out) : OK;
}

RESULT policy_get(Txn *txn, const Namespace *ns, Str name, const Policy **out)
{
    GUARD(policy_get_stored(txn, ns, name, out));
    if (*out == NULL)
        return policy_builtin(name, out);
    if ((*out)->expires_at <= txn_now(txn))
        *out = NULL;
    return OK;
}

static Task expiry_task(const Namespace *ns, Str name, const Policy *policy)
{
    return (Task){.due = policy->expires_at, .ns = ns, .kind = str_of(EXPIRE_POLICY_TASK.name), .subject = name};
}

/* Updates the index and the task queue before the record is replaced, or removed if `replacement` is NULL. */
static RESULT retire_stored(Txn *txn, const Namespace *ns, Str name, const Policy *replacement)
{
    const Policy *stored = NULL;
    GUARD(policy_get_stored(txn, ns, name, &stored));
    if (stored != NULL || replacement != NULL)
        GUARD(policy_index_update(txn, ns, name, stored, replacement));
    if (stored == NULL || stored->expires_at == NEVER)
        return OK;
    const Task task = expiry_task(ns, name, stored);
    return task_queue_remove(txn, &task);
}

static RESULT check_name(Arena *arena, Str name)
{
    ENSURE(!is_immutable(name), ERR_INVALID, "cannot update \"%.*s\" policy", STR_ARG(name));
    StrList clean;
    GUARD(policy_names_clean(arena, (StrList){.items = &name, .count = 1}, &clean));
    ENSURE(is_storable(name) && strlist_has(clean, name), ERR_INVALID,
           "a policy name cannot be empty, or start or end with white space or a slash");
    return OK;
}

RESULT policy_put(Txn *txn, const Namespace *ns, Str name, const Policy *policy)
{
    Arena *arena = txn_arena(txn);
    Policy compiled = *policy;
    GUARD(check_name(arena, name));
    GUARD(policy_compile(arena, policy->text, &compiled.rules));

    GUARD(retire_stored(txn, ns, name, &compiled));
    GUARD(view_put(view_of_area(txn, ns, AREA_POLICIES), &POLICY_RECORD, name, encode_policy(arena, policy)));
    /* An expired `default` keeps its record: without it the built-in rules would come back. */
    if (policy->expires_at == NEVER || str_is(name, DEFAULT_POLICY))
        return OK;
    const Task task = expiry_task(ns, name, policy);
    return task_queue_add(txn, &task);
}

RESULT policy_delete(Txn *txn, const Namespace *ns, Str name)
{
    ENSURE(!is_immutable(name), ERR_INVALID, "cannot delete \"%.*s\" policy", STR_ARG(name));
    ENSURE(!str_is(name, DEFAULT_POLICY), ERR_INVALID, "cannot delete default policy");
    return policy_delete_stored(txn, ns, name);
}

RESULT policy_delete_stored(Txn *txn, const Namespace *ns, Str name)
{
    if (!is_storable(name))
        return OK;
    GUARD(retire_stored(txn, ns, name, NULL));
    return view_delete(view_of_area(txn, ns, AREA_POLICIES), &POLICY_RECORD, name);
}

RESULT policy_list(Txn *txn, const Namespace *ns, Str folder, StrList *out)
{
    return policy_list_after(txn, ns, folder, STR_EMPTY, SIZE_MAX, out);
}

RESULT policy_list_after(Txn *txn, const Namespace *ns, Str folder, Str after, size_t limit, StrList *out)
{
    Arena *arena = txn_arena(txn);
    StrList relative;
    after = str_starts(after, folder) ? str_from(after, folder.len) : STR_EMPTY;
    GUARD(view_scan_after(view_of_area(txn, ns, AREA_POLICIES), folder, after, limit, &relative));
    StrList names = {0};
    STRLIST_EACH (name, relative)
        strlist_add(arena, &names, str_concat(arena, folder, *name));
    if (folder.len == 0)
        strlist_add(arena, &names, STR(DEFAULT_POLICY));
    strlist_sort_unique(&names);
    *out = names;
    return OK;
}

static RESULT expire_policy(Txn *txn, const Task *task, UNUSED bool *again)
{
    const Policy *stored = NULL;
    GUARD(policy_get_stored(txn, task->ns, task->subject, &stored));
    if (stored == NULL || stored->expires_at != task->due)
        return OK;
    return policy_delete(txn, task->ns, task->subject);
}

const TaskKind EXPIRE_POLICY_TASK = {.name = "expire-policy", .run = expire_policy};
