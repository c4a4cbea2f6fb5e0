#include "server/pipeline/attempt.h"

#include "api/routes/path_help.h"
#include "api/tenancy/namespace_lookup.h"
#include "auth/token/authenticate.h"
#include "auth/token/records.h"
#include "base/log.h"
#include "policy/list_filter.h"
#include "server/pipeline/canonical_path.h"
#include "server/pipeline/response_wrapping.h"
#include "server/tenancy/mount_changes.h"
#include "server/tenancy/namespace_lock.h"
#include "server/tenancy/namespace_quotas.h"

#define SYS_PREFIX STR("sys/")
#define PERMISSION_DENIED FAIL(ERR_DENIED, "permission denied")

Result attempt_new(const Origin *origin, Txn *txn, const Request *parsed, Attempt **out)
{
    Attempt *attempt = *out = ARENA_NEW(txn_arena(txn), Attempt);
    ENSURE_ALLOCATED(attempt);
    Request *request = &attempt->request;
    *request = *parsed;
    request->arena = txn_arena(txn);
    request->txn = txn;
    request->now = txn_now(txn);
    request->remote_address = origin->remote_address;
    request->origin = origin;
    return OK;
}

static void match_route(Attempt *attempt, const Backend *backend, Str mount_path, Str rest)
{
    Request *request = &attempt->request;
    attempt->match = route_match(request->arena, backend, request->operation, rest);
    attempt->flags = attempt->match.other != NULL ? attempt->match.other->flags : 0;
    request->path = attempt->match.path;
    attempt->path = str_concat(request->arena, mount_path, request->path);
}

bool attempt_locate_while_sealed(Attempt *attempt)
{
    const Request *request = &attempt->request;
    if (!str_starts(request->sent.path, SYS_PREFIX) || request->operation == OP_HELP)
        return false;
    match_route(attempt, request->origin->services->sys_backend, SYS_PREFIX,
                str_from(request->sent.path, SYS_PREFIX.len));
    const ListenerConfig *listener = request->origin->listener;
    if ((attempt->flags & ROUTE_TELEMETRY) != 0 && listener != NULL && listener->unauthenticated_metrics_access &&
        !listener->disallow_metrics)
        attempt->flags |= ROUTE_WHILE_SEALED;
    return (attempt->flags & ROUTE_WHILE_SEALED) != 0;
}

static RESULT find_route(Attempt *attempt, const Namespace *ns, Str path)
{
    Request *request = &attempt->request;
    Str rest;
    request->ns = ns;
    attempt->path = path;
    GUARD(txn_require_unsealed(request->txn, ns));
    attempt->match = (RouteMatch){0};
    attempt->flags = 0;
    GUARD(mount_resolve(request->txn, ns, path, &request->mount, &rest));
    if (request->mount == NULL)
        return OK;
    match_route(attempt, request->mount->backend, request->mount->path, rest);
    request->storage = view_of_mount(request->txn, ns, request->mount);

    /* Trimming a name can uncover what the first check would have refused. */
    Str checked = attempt->path;
    if (!str_eq(attempt->path, path))
        GUARD(path_canonical(request->arena, attempt->path, &checked));
    ENSURE(str_eq(checked, attempt->path), ERR_INVALID, "the path has an empty name");
    ENSURE((attempt->flags & ROUTE_ROOT_NAMESPACE) == 0 || ns->parent == NULL, ERR_INVALID,
           "operation only available in root namespace");
    const ListenerConfig *listener = request->origin->listener;
    ENSURE((attempt->flags & ROUTE_TELEMETRY) == 0 || listener == NULL || !listener->disallow_metrics, ERR_DENIED,
           "metrics endpoint is disabled for this listener");
    return OK;
}

static RESULT locate_in(Attempt *attempt, const Namespace *ns, Str path)
{
    GUARD(find_route(attempt, ns, path));
    return (attempt->flags & ROUTE_WHILE_LOCKED) != 0 ? OK : namespace_check_unlocked(ns);
}

static RESULT descend(Attempt *attempt, const Namespace **ns, Str path, Str *rest)
{
    GUARD(namespace_resolve(attempt->request.txn, *ns, path, ns, rest));
    attempt->remote_tree = (*ns)->stage == NAMESPACE_REMOTE ? *ns : NULL;
    return namespace_require_here(*ns);
}

Result attempt_locate(Attempt *attempt)
{
    Request *request = &attempt->request;
    const Namespace *ns = NULL;
    Str path = request->sent.path;
    Str unknown;
    GUARD(namespace_root(request->txn, &ns));
    GUARD(descend(attempt, &ns, request->sent.namespace_path, &unknown));
    ENSURE(unknown.len == 0 || namespace_is_sealed(ns), ERR_NOT_FOUND, "namespace not found");
    if (operation_is_listing(request->operation) && path.len > 0 && !str_ends(path, STR("/")))
        path = str_concat(request->arena, path, STR("/"));
    ENSURE(!operation_has_body(request->operation) || !str_ends(path, STR("/")), ERR_INVALID,
           "cannot write to a path ending in '/'");
    GUARD(descend(attempt, &ns, path, &path));
    return locate_in(attempt, ns, path);
}

bool attempt_takes_credentials(const Attempt *attempt)
{
    return (attempt->flags & (ROUTE_NO_TOKEN | ROUTE_LOGIN | ROUTE_WHILE_SEALED)) == 0;
}

bool attempt_needs_caller(const Attempt *attempt)
{
    return attempt_takes_credentials(attempt) && (attempt->flags & ROUTE_JUDGES_CALLER) == 0;
}

Result attempt_identify_as(Attempt *attempt, Caller *caller)
{
    Request *request = &attempt->request;
    request->caller = caller;
    if ((attempt->flags & ROUTE_TOKEN_NAMESPACE) != 0 && !namespace_is(request->ns, caller->ns))
        GUARD(locate_in(attempt, caller->ns, attempt->path));
    return acl_build(request->txn, caller, &caller->acl);
}

Result attempt_identify_by_token(Attempt *attempt)
{
    if (attempt->request.sent.token.len == 0)
        return OK;
    const Request *request = &attempt->request;
    Caller *caller = NULL;
    GUARD(token_authenticate(request->txn, request->ns, attempt->request.sent.token, request->remote_address, &caller));
    return attempt_identify_as(attempt, caller);
}

/* A cubbyhole is stored in its token's namespace, so that revocation finds it. It has a folder for each namespace in
 * which the token is used. */
static RESULT confine_storage_to_token(Request *request)
{
    const Caller *caller = request->caller;
    ENSURE(caller != NULL && caller->storage_name.len > 0, ERR_INVALID,
           "cubbyhole operations are only supported by \"service\" type tokens");
    request->storage = token_cubbyhole_view(request->txn, caller->ns, caller->storage_name, request->ns);
    return OK;
}

static RESULT prepare_operation(Attempt *attempt)
{
    Request *request = &attempt->request;
    const Route *route = attempt->match.route;
    if (route == NULL)
        return OK;
    if (request->mount != NULL && request->mount->backend->storage_per_token)
        GUARD(confine_storage_to_token(request));
    if (request->operation != OP_UPDATE || route->exists == NULL)
        return OK;
    bool exists = false;
    request->fields = attempt->match.captured;
    GUARD(route->exists(request, &exists));
    request->operation = exists ? OP_UPDATE : OP_CREATE;
    return OK;
}

AclQuery attempt_acl_query(const Attempt *attempt)
{
    const Request *request = &attempt->request;
    return (AclQuery){
        .operation = request->operation,
        .ns = request->ns,
        .path = attempt->path,
        .data = request->data,
        .wrap_ttl = request->wrap_ttl,
        .needs_sudo = (attempt->flags & ROUTE_SUDO) != 0,
    };
}

static RESULT apply_acl(Attempt *attempt)
{
    Request *request = &attempt->request;
    const AclQuery query = attempt_acl_query(attempt);
    attempt->decision = acl_check(request->arena, request->caller->acl, &query);
    attempt->has_decision = true;
    if (!attempt->decision.allowed)
        return error_wrapped(PERMISSION_DENIED);
    request->data = attempt->decision.data;
    request->has_sudo = attempt->decision.has_sudo;
    return attempt->decision.key_filter != NULL
               ? key_filter_attach(request, attempt->decision.key_filter, attempt->path)
               : OK;
}

/* Help needs no policy, but it shows what is mounted, so a token from another namespace is refused. */
static RESULT check_help(const Request *request)
{
    const bool is_built_in = request->mount != NULL && mount_is_built_in(request->mount);
    return is_built_in || namespace_contains(request->caller->ns, request->ns) ? OK : error_wrapped(PERMISSION_DENIED);
}

Result attempt_authorise(Attempt *attempt)
{
    const Request *request = &attempt->request;
    const bool needs_caller = attempt_needs_caller(attempt);
    if (needs_caller && request->caller == NULL)
        return PERMISSION_DENIED;
    /* A failure here is reported only after the ACL has admitted the caller. */
    const Result prepared = prepare_operation(attempt);
    const Str problem = failed(prepared) ? str_copy(request->arena, str_of(error_message())) : STR_EMPTY;
    if (needs_caller)
        GUARD(request->operation == OP_HELP ? check_help(request) : apply_acl(attempt));
    ENSURE(!failed(prepared), prepared.kind, "%s", problem.ptr);
    if (needs_caller)
        GUARD(namespace_quotas_check_data(request));
    attempt->is_authorised = true;
    return OK;
}

static RESULT answer_help(Attempt *attempt)
{
    const Request *request = &attempt->request;
    ENSURE_WRAPPED(attempt->match.other != NULL || request->path.len == 0, ERR_NOT_FOUND, "unsupported path");
    attempt->response.data =
        help_describe(request->arena, request->mount->backend, attempt->match.other, request->path);
    attempt->flags = ROUTE_BARE_REPLY;
    return OK;
}

Result attempt_handle(Attempt *attempt)
{
    Request *request = &attempt->request;
    const Route *route = attempt->match.route;
    ENSURE(attempt->is_authorised, ERR_INTERNAL, "a request reached its handler unauthorised");
    ENSURE(request->mount != NULL || attempt->match.other != NULL, ERR_NOT_FOUND,
           "no handler for route \"%.*s\". route entry not found.", STR_ARG(attempt->path));
    if (request->operation == OP_HELP)
        return answer_help(attempt);
    ENSURE_WRAPPED(attempt->match.other != NULL, ERR_NOT_FOUND, "unsupported path");
    ENSURE_WRAPPED(route != NULL, ERR_UNSUPPORTED, "%s",
                   (attempt->flags & ROUTE_WHILE_SEALED) != 0 ? "" : "unsupported operation");

    GUARD(route_check_fields(&attempt->match, request, &attempt->field_warnings));
    GUARD(route_handler(route, request->operation)(request, &attempt->response));
    key_filter_enforce(request, &attempt->response);
    const bool always_warns = (route->flags & ROUTE_STRICT_FIELDS) != 0 && operation_has_body(request->operation);
    if (always_warns || !response_is_empty(&attempt->response))
        strlist_add_all(request->arena, &attempt->response.warnings, attempt->field_warnings);

    ENSURE(attempt->response.login == NULL || (attempt->flags & ROUTE_LOGIN) != 0, ERR_INTERNAL,
           "only a login may ask for a token");
    ENSURE(attempt->response.auth == NULL || (request->mount != NULL && mount_is_built_in(request->mount)),
           ERR_INTERNAL, "only the token store may hand out a token");
    return OK;
}

Result attempt_complete(Attempt *attempt)
{
    Response *response = &attempt->response;
    if (response->login != NULL)
        GUARD(login_issue_token(&attempt->request, response->login, response));
    return wrapping_finish(attempt);
}

void attempt_set_result(Attempt *attempt, Result result, TxnMark mark)
{
    /* Anyone can name a sealed namespace. If that failed the whole transaction, it would also undo what the request has
     * used up, such as a token's use.
     */
    const Result sealed = txn_take_seal_failure(attempt->request.txn);
    attempt->result = failed(sealed) ? sealed : result;
    if (!failed(attempt->result))
        return;
    log_failure_origin("core", attempt->result);
    attempt->error = str_copy(attempt->request.arena, str_of(error_message()));
    if (failed(sealed) || !attempt->response.keeps_writes)
        txn_undo(attempt->request.txn, mark);
    attempt->response = (Response){0};
}
