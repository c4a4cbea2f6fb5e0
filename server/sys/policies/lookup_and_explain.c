/* Who may do what on a path, and why: `sys/policies/lookup` and `sys/policies/explain`. */
#include "auth/token/authenticate.h"
#include "policy/acl.h"
#include "policy/reverse_lookup.h"
#include "server/pipeline/attempt.h"
#include "server/pipeline/canonical_path.h"
#include "server/sys/routes.h"
#include "server/tenancy/namespace_lock.h"

/* A request that is asked about. It takes a real one's steps up to the ACL, and never reaches its handler. */
typedef struct {
    Attempt *attempt;
    Str refusal; /* why it would fail before the ACL, such as a locked namespace; or empty */
} DryRun;

static RESULT note_refusal(DryRun *dry_run, Result step)
{
    const Request *request = &dry_run->attempt->request;
    GUARD(txn_status(request->txn));
    if (request->ns == NULL)
        return step;
    if (failed(step) && dry_run->refusal.len == 0)
        dry_run->refusal = str_copy(request->arena, str_of(error_message()));
    return OK;
}

/* `parsed` has the operation, data and wrap TTL. The path comes from the field `path`. */
static RESULT locate(const Request *request, Request parsed, DryRun *out)
{
    const Str path = field_str(request, "path");
    ENSURE(path.len > 0, ERR_INVALID, "missing path");
    GUARD(path_canonical(request->arena, path, &parsed.sent.path));
    parsed.id = request->id;
    parsed.sent.namespace_path = request->ns->path;
    *out = (DryRun){0};
    GUARD(attempt_new(request->origin, request->txn, &parsed, &out->attempt));
    return note_refusal(out, attempt_locate(out->attempt));
}

/* The caller sees another namespace's policies if it could make this very request there. */
static bool may_search(const Request *request, const Namespace *ns)
{
    const AclQuery query = {
        .operation = OP_READ,
        .ns = ns,
        .path = str_concat(request->arena, request->mount->path, request->path),
        .data = request->data,
        .wrap_ttl = request->wrap_ttl,
    };
    return acl_check(request->arena, request->caller->acl, &query).allowed;
}

static RESULT look_up(Request *request, Response *response)
{
    Arena *arena = request->arena;
    DryRun dry_run;
    GUARD(locate(request, (Request){.operation = str_ends(field_str(request, "path"), STR("/")) ? OP_LIST : OP_READ},
                 &dry_run));
    const Attempt *target = dry_run.attempt;
    const Str path = str_concat(arena, target->request.ns->path, target->path);
    const Str prefix = field_str(request, "prefix");
    const Str folder = prefix.len > 0 ? str_concat(arena, prefix, STR("/")) : prefix;

    Json *policies = json_new_array(arena);
    StrList searched = {0};
    for (const Namespace *ns = target->request.ns; ns != NULL; ns = ns->parent) {
        if (!may_search(request, ns) || failed(namespace_check_unlocked(ns)))
            continue;
        strlist_add(arena, &searched, ns->path);
        const bool follows_token = (target->flags & ROUTE_TOKEN_NAMESPACE) != 0;
        GUARD(policy_lookup(request->txn, ns, folder, follows_token ? target->path : str_from(path, ns->path.len),
                            policies));
    }
    json_set(response_data(request, response), "policies", policies);
    json_set_strings(response->data, "namespaces", searched);
    return OK;
}

static RESULT read_request_fields(const Request *request, Request *out)
{
    *out = (Request){
        .operation = OP_READ,
        .data = field_has(request, "parameters") ? field_get(request, "parameters") : json_new_object(request->arena),
        .wrap_ttl = field_duration(request, "wrap_ttl", 0),
    };
    const Str operation = field_str(request, "operation");
    ENSURE(operation.len == 0 || (operation_parse(operation, &out->operation) && out->operation != OP_HELP),
           ERR_INVALID, "operation must be one of create, read, update, patch, delete, list, scan, exists");
    ENSURE(operation_is_listing(out->operation) || !str_ends(field_str(request, "path"), STR("/")), ERR_INVALID,
           "only the path of a list or scan may end in '/'");
    if (out->operation == OP_CREATE) /* the existence check decides */
        out->operation = OP_UPDATE;
    return OK;
}

static void override_decision(Json *description, bool allowed, const char *reason)
{
    json_set_bool(description, "allowed", allowed);
    json_set_str(description, "reason", str_of(reason));
}

/* The ACL of `holder` must be built already. */
static RESULT explain_for(const Request *request, Response *response, Caller holder)
{
    Request parsed;
    DryRun dry_run;
    GUARD(read_request_fields(request, &parsed));
    GUARD(locate(request, parsed, &dry_run));
    Attempt *attempt = dry_run.attempt;
    if (dry_run.refusal.len == 0)
        GUARD(note_refusal(&dry_run, attempt_identify_as(attempt, &holder)));
    /* The explanation comes from the ACL, so a failure here matters only if it has failed the transaction. */
    if (dry_run.refusal.len == 0 && failed(attempt_authorise(attempt)))
        GUARD(txn_status(request->txn));

    Json *description = response_data(request, response);
    const AclQuery query = attempt_acl_query(attempt);
    GUARD(acl_explain(request->arena, holder.acl, &query, description));
    if (dry_run.refusal.len > 0) {
        override_decision(description, false, "unreachable");
        json_set_str(description, "error", dry_run.refusal);
    } else if (!attempt->has_decision && !json_get_bool(description, "allowed")) {
        override_decision(description, true, "no_policy_needed");
    }
    return OK;
}

static RESULT explain(Request *request, Response *response)
{
    const Str token = field_str(request, "token");
    const Str accessor = field_str(request, "accessor");
    ENSURE((token.len > 0) != (accessor.len > 0), ERR_INVALID, "give either a token or an accessor");
    Caller *holder = NULL;
    GUARD(token.len > 0 ? token_caller_by_token(request->txn, request->ns, token, &holder)
                        : token_caller_by_accessor(request->txn, request->ns, accessor, &holder));
    ENSURE(holder != NULL, ERR_INVALID, "invalid %s", token.len > 0 ? "token" : "accessor");
    GUARD(acl_build(request->txn, holder, &holder->acl));
    return explain_for(request, response, *holder);
}

static RESULT explain_self(Request *request, Response *response)
{
    return explain_for(request, response, *request->caller);
}

static const Field LOOKUP_FIELDS[] = {
    {"path", FIELD_STRING, "The path to ask about, relative to the namespace. A list's ends in `/`.", FIELD_REQUIRED},
    {0},
};

static const Field PREFIX_FIELDS[] = {
    {"prefix", FIELD_STRING, "The folder whose policies are searched.", FIELD_LOWERCASE | FIELD_TRIM_SLASHES},
    {0},
};

static const Field REQUEST_FIELDS[] = {
    {"path", FIELD_STRING, "The path of the request to explain, relative to the namespace.", FIELD_REQUIRED},
    {"operation", FIELD_STRING, "Its operation; `read` if left out. `create` and `update` both stand for a write."},
    {"parameters", FIELD_OBJECT, "Its body or query, for rules that constrain parameters."},
    {"wrap_ttl", FIELD_DURATION, "The lifetime that it asks of a wrapped response."},
    {0},
};

static const Field HOLDER_FIELDS[] = {
    {"token", FIELD_STRING, "The token to ask about."},
    {"accessor", FIELD_STRING, "Its accessor, in place of `token`."},
    {0},
};

const Route POLICY_LOOKUP_ROUTES[] = {
    {"policies/lookup/acl", "The policies that have rules for a path.", 0, LOOKUP_FIELDS, .read = look_up},
    {"policies/lookup/acl/{prefix...}", "The policies below a prefix that have rules for a path.", 0, LOOKUP_FIELDS,
     PREFIX_FIELDS, .read = look_up},
    {"policies/explain", "Why a token's request would be allowed or refused.", ROUTE_WRITES_NOTHING, REQUEST_FIELDS,
     HOLDER_FIELDS, .write = explain},
    {"policies/explain-self", "Why the caller's request would be allowed or refused.", ROUTE_WRITES_NOTHING,
     REQUEST_FIELDS, .write = explain_self},
    {0},
};
