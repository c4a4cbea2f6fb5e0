/* Who may do what on a path, and why: `sys/policies/lookup` and `sys/policies/explain`. */
#include "auth/token/authenticate.h"
#include "policy/acl.h"
#include "policy/lookup.h"
#include "server/mounts.h"
#include "server/namespace_lock.h"
#include "server/namespaces.h"
#include "server/pipeline/path.h"
#include "server/sys/routes.h"

/* Sets the query's namespace and path from the field `path`, as the ACL would see them in a request. Only built-in
 * mounts are consulted, so that the answer does not tell which others exist. */
static RESULT locate(const Request *request, Str path, AclQuery *query)
{
    ENSURE(path.len > 0, ERR_INVALID, "missing path");
    GUARD(path_canonical(request->arena, path, &path));
    GUARD(namespace_resolve(request->txn, request->ns, path, &query->ns, &query->path));
    const Mount *mount = NULL;
    Str rest;
    GUARD(mount_resolve(request->txn, query->ns, query->path, &mount, &rest));
    if (mount == NULL || !mount_is_built_in(mount))
        return OK;
    const RouteMatch match = route_match(request->arena, mount->backend, query->operation, rest);
    query->path = str_concat(request->arena, mount->path, match.path);
    query->needs_sudo = match.other != NULL && (match.other->flags & ROUTE_SUDO) != 0;
    return OK;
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
    const Str asked = field_str(request, "path");
    AclQuery target = {.operation = str_ends(asked, STR("/")) ? OP_LIST : OP_READ};
    GUARD(locate(request, asked, &target));
    const Str path = str_concat(arena, target.ns->path, target.path);
    const Str prefix = field_str(request, "prefix");
    const Str folder = prefix.len > 0 ? str_concat(arena, prefix, STR("/")) : prefix;

    Json *policies = json_new_array(arena);
    StrList searched = {0};
    for (const Namespace *ns = target.ns; ns != NULL; ns = ns->parent) {
        if (!may_search(request, ns) || failed(namespace_check_unlocked(ns)))
            continue;
        strlist_add(arena, &searched, ns->path);
        GUARD(policy_lookup(request->txn, ns, folder, str_from(path, ns->path.len), policies));
    }
    json_set(response_data(request, response), "policies", policies);
    json_set_strings(response->data, "namespaces", searched);
    return OK;
}

static RESULT explain_for(const Request *request, Response *response, const Acl *acl)
{
    AclQuery query = {
        .operation = OP_READ,
        .data = field_get(request, "parameters"),
        .wrap_ttl = field_duration(request, "wrap_ttl", 0),
    };
    const Str operation = field_str(request, "operation");
    ENSURE(operation.len == 0 || (operation_parse(operation, &query.operation) && query.operation != OP_HELP),
           ERR_INVALID, "operation must be one of create, read, update, patch, delete, list, scan, exists");
    Str path = field_str(request, "path");
    if (!operation_is_listing(query.operation))
        ENSURE(!str_ends(path, STR("/")), ERR_INVALID, "only the path of a list or scan may end in '/'");
    else if (path.len > 0)
        path = str_concat(request->arena, path, STR("/"));
    GUARD(locate(request, path, &query));
    return acl_explain(request->arena, acl, &query, response_data(request, response));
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
    const Acl *acl = NULL;
    GUARD(acl_build(request->txn, holder, &acl));
    return explain_for(request, response, acl);
}

static RESULT explain_self(Request *request, Response *response)
{
    return explain_for(request, response, request->caller->acl);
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
    {"operation", FIELD_STRING, "Its operation; `read` if left out."},
    {"parameters", FIELD_OBJECT, "Its body or query, for rules that constrain parameters."},
    {"wrap_ttl", FIELD_DURATION, "The lifetime that it asks of a wrapped response."},
    {0},
};

static const Field HOLDER_FIELDS[] = {
    {"token", FIELD_STRING, "The token to ask about."},
    {"accessor", FIELD_STRING, "Its accessor, in place of `token`."},
    {0},
};

const Route POLICY_QUESTION_ROUTES[] = {
    {"policies/lookup/acl", "The policies that have rules for a path.", 0, LOOKUP_FIELDS, .read = look_up},
    {"policies/lookup/acl/{prefix...}", "The policies below a prefix that have rules for a path.", 0, LOOKUP_FIELDS,
     PREFIX_FIELDS, .read = look_up},
    {"policies/explain", "Why a token's request would be allowed or refused.", ROUTE_WRITES_NOTHING, REQUEST_FIELDS,
     HOLDER_FIELDS, .write = explain},
    {"policies/explain-self", "Why the caller's request would be allowed or refused.", ROUTE_WRITES_NOTHING,
     REQUEST_FIELDS, .write = explain_self},
    {0},
};
