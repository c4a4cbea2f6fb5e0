#include "server/pipeline/attempt.h"

#include "api/records/areas.h"
#include "api/routes/path_help.h"
#include "api/tenancy/namespace_lookup.h"
#include "auth/token/authenticate.h"
#include "policy/list_filter.h"
#include "server/pipeline/canonical_path.h"
#include "server/pipeline/response_wrapping.h"
#include "server/sys/routes.h"
#include "server/tenancy/mount_changes.h"
#include "server/tenancy/namespace_lock.h"
#include "server/tenancy/namespace_quotas.h"

#define SYS_PREFIX STR("sys/")
#define PERMISSION_DENIED FAIL(ERR_DENIED, "permission denied")

Result call_new(const Origin *origin, Txn *txn, const Ask *ask, Str id, Call **out)
{
    Call *call = *out = ARENA_NEW(txn_arena(txn), Call);
    ENSURE_ALLOCATED(call);
    call->token = ask->token;
    call->request = (Request){
        .arena = txn_arena(txn),
        .txn = txn,
        .now = txn_now(txn),
        .id = id,
        .operation = ask->operation,
        .data = ask->data,
        .remote_address = origin->remote_address,
        .wrap_ttl = ask->wrap_ttl,
        .origin = origin,
    };
    return OK;
}

static void match_route(Call *call, const Backend *backend, Str mount_path, Str rest)
{
    Request *request = &call->request;
    call->match = route_match(request->arena, backend, request->operation, rest);
    call->flags = call->match.other != NULL ? call->match.other->flags : 0;
    request->path = call->match.path;
    call->path = str_concat(request->arena, mount_path, request->path);
}

bool call_locate_while_sealed(Call *call, const Ask *ask)
{
    if (!str_starts(ask->path, SYS_PREFIX) || ask->operation == OP_HELP)
        return false;
    match_route(call, &SYS_BACKEND, SYS_PREFIX, str_from(ask->path, SYS_PREFIX.len));
    const ListenerConfig *listener = call->request.origin->listener;
    if ((call->flags & ROUTE_TELEMETRY) != 0 && listener != NULL && listener->unauthenticated_metrics_access &&
        !listener->disallow_metrics)
        call->flags |= ROUTE_WHILE_SEALED;
    return (call->flags & ROUTE_WHILE_SEALED) != 0;
}

static RESULT find_route(Call *call, const Namespace *ns, Str path)
{
    Request *request = &call->request;
    Str rest;
    request->ns = ns;
    call->path = path;
    GUARD(txn_require_unsealed(request->txn, ns));
    call->match = (RouteMatch){0};
    call->flags = 0;
    GUARD(mount_resolve(request->txn, ns, path, &request->mount, &rest));
    if (request->mount == NULL)
        return OK;
    match_route(call, request->mount->backend, request->mount->path, rest);
    request->storage = view_of_mount(request->txn, ns, request->mount);

    /* Trimming a name can uncover what the first check would have refused. */
    Str checked = call->path;
    if (!str_eq(call->path, path))
        GUARD(path_canonical(request->arena, call->path, &checked));
    ENSURE(str_eq(checked, call->path), ERR_INVALID, "the path has an empty name");
    ENSURE((call->flags & ROUTE_ROOT_NAMESPACE) == 0 || ns->parent == NULL, ERR_INVALID,
           "operation only available in root namespace");
    const ListenerConfig *listener = request->origin->listener;
    ENSURE((call->flags & ROUTE_TELEMETRY) == 0 || listener == NULL || !listener->disallow_metrics, ERR_DENIED,
           "metrics endpoint is disabled for this listener");
    return OK;
}

static RESULT locate_in(Call *call, const Namespace *ns, Str path)
{
    GUARD(find_route(call, ns, path));
    return (call->flags & ROUTE_WHILE_LOCKED) != 0 ? OK : namespace_check_unlocked(ns);
}

static RESULT descend(Call *call, const Namespace **ns, Str path, Str *rest)
{
    GUARD(namespace_resolve(call->request.txn, *ns, path, ns, rest));
    call->away = (*ns)->stage == NAMESPACE_AWAY ? *ns : NULL;
    return namespace_require_here(*ns);
}

Result call_locate(Call *call, const Ask *ask)
{
    Request *request = &call->request;
    const Namespace *ns = NULL;
    Str path = ask->path;
    Str unknown;
    GUARD(namespace_root(request->txn, &ns));
    GUARD(descend(call, &ns, ask->namespace_path, &unknown));
    ENSURE(unknown.len == 0 || namespace_is_sealed(ns), ERR_NOT_FOUND, "namespace not found");
    if (operation_is_listing(request->operation) && path.len > 0 && !str_ends(path, STR("/")))
        path = str_concat(request->arena, path, STR("/"));
    ENSURE(!operation_has_body(request->operation) || !str_ends(path, STR("/")), ERR_INVALID,
           "cannot write to a path ending in '/'");
    GUARD(descend(call, &ns, path, &path));
    return locate_in(call, ns, path);
}

bool call_takes_credentials(const Call *call)
{
    return (call->flags & (ROUTE_NO_TOKEN | ROUTE_LOGIN | ROUTE_WHILE_SEALED)) == 0;
}

bool call_needs_caller(const Call *call)
{
    return call_takes_credentials(call) && (call->flags & ROUTE_JUDGES_CALLER) == 0;
}

Result call_identify_as(Call *call, Caller *caller)
{
    Request *request = &call->request;
    request->caller = caller;
    if ((call->flags & ROUTE_TOKEN_NAMESPACE) != 0 && !namespace_is(request->ns, caller->ns))
        GUARD(locate_in(call, caller->ns, call->path));
    return acl_build(request->txn, caller, &caller->acl);
}

Result call_identify_by_token(Call *call)
{
    if (call->token.len == 0)
        return OK;
    const Request *request = &call->request;
    Caller *caller = NULL;
    GUARD(token_authenticate(request->txn, request->ns, call->token, request->remote_address, &caller));
    return call_identify_as(call, caller);
}

/* In the token's own namespace, where revoking it finds them, with a folder for each namespace that it visits. */
static RESULT confine_storage_to_token(Request *request)
{
    const Caller *caller = request->caller;
    ENSURE(caller != NULL && caller->storage_name.len > 0, ERR_INVALID,
           "cubbyhole operations are only supported by \"service\" type tokens");
    request->storage = view_of_area(request->txn, caller->ns, AREA_CUBBYHOLE);
    request->storage.prefix = str_format(request->arena, "%.*s/%.*s/", STR_ARG(caller->storage_name),
                                         STR_ARG(namespace_id_format(request->arena, request->ns->id)));
    return OK;
}

static RESULT prepare_operation(Call *call)
{
    Request *request = &call->request;
    const Route *route = call->match.route;
    if (route == NULL)
        return OK;
    if (request->mount != NULL && request->mount->backend->storage_per_token)
        GUARD(confine_storage_to_token(request));
    if (request->operation != OP_UPDATE || route->exists == NULL)
        return OK;
    bool exists = false;
    request->fields = call->match.captured;
    GUARD(route->exists(request, &exists));
    request->operation = exists ? OP_UPDATE : OP_CREATE;
    return OK;
}

AclQuery call_acl_query(const Call *call)
{
    const Request *request = &call->request;
    return (AclQuery){
        .operation = request->operation,
        .ns = request->ns,
        .path = call->path,
        .data = request->data,
        .wrap_ttl = request->wrap_ttl,
        .needs_sudo = (call->flags & ROUTE_SUDO) != 0,
    };
}

static RESULT apply_acl(Call *call)
{
    Request *request = &call->request;
    const AclQuery query = call_acl_query(call);
    call->decision = acl_check(request->arena, request->caller->acl, &query);
    call->was_judged = true;
    if (!call->decision.allowed)
        return error_wrapped(PERMISSION_DENIED);
    request->data = call->decision.data;
    request->has_sudo = call->decision.has_sudo;
    return call->decision.key_filter != NULL ? key_filter_attach(request, call->decision.key_filter, call->path) : OK;
}

/* Help needs no policy, but it shows what is mounted, which is no business of another namespace's token. */
static RESULT check_help(const Request *request)
{
    const bool is_built_in = request->mount != NULL && mount_is_built_in(request->mount);
    return is_built_in || namespace_contains(request->caller->ns, request->ns) ? OK : error_wrapped(PERMISSION_DENIED);
}

Result call_authorise(Call *call)
{
    const Request *request = &call->request;
    const bool needs_caller = call_needs_caller(call);
    if (needs_caller && request->caller == NULL)
        return PERMISSION_DENIED;
    /* What went wrong here is told only to a caller whom the ACL lets in. */
    const Result prepared = prepare_operation(call);
    const Str problem = failed(prepared) ? str_copy(request->arena, str_of(error_message())) : STR_EMPTY;
    if (needs_caller)
        GUARD(request->operation == OP_HELP ? check_help(request) : apply_acl(call));
    ENSURE(!failed(prepared), prepared.kind, "%s", problem.ptr);
    if (needs_caller)
        GUARD(namespace_quotas_check_data(request));
    call->is_authorised = true;
    return OK;
}

static RESULT answer_help(Call *call)
{
    const Request *request = &call->request;
    ENSURE_WRAPPED(call->match.other != NULL || request->path.len == 0, ERR_NOT_FOUND, "unsupported path");
    call->response.data = help_describe(request->arena, request->mount->backend, call->match.other, request->path);
    call->flags = ROUTE_BARE_REPLY;
    return OK;
}

Result call_handle(Call *call)
{
    Request *request = &call->request;
    const Route *route = call->match.route;
    ENSURE(call->is_authorised, ERR_INTERNAL, "a request reached its handler unauthorised");
    ENSURE(request->mount != NULL || call->match.other != NULL, ERR_NOT_FOUND,
           "no handler for route \"%.*s\". route entry not found.", STR_ARG(call->path));
    if (request->operation == OP_HELP)
        return answer_help(call);
    ENSURE_WRAPPED(call->match.other != NULL, ERR_NOT_FOUND, "unsupported path");
    ENSURE_WRAPPED(route != NULL, ERR_UNSUPPORTED, "%s",
                   (call->flags & ROUTE_WHILE_SEALED) != 0 ? "" : "unsupported operation");

    GUARD(route_check_fields(&call->match, request, &call->field_warnings));
    GUARD(route_handler(route, request->operation)(request, &call->response));
    key_filter_enforce(request, &call->response);
    const bool always_warns = (route->flags & ROUTE_STRICT_FIELDS) != 0 && operation_has_body(request->operation);
    if (always_warns || !response_is_empty(&call->response))
        strlist_add_all(request->arena, &call->response.warnings, call->field_warnings);

    ENSURE(call->response.login == NULL || (call->flags & ROUTE_LOGIN) != 0, ERR_INTERNAL,
           "only a login may ask for a token");
    ENSURE(call->response.auth == NULL || (request->mount != NULL && mount_is_built_in(request->mount)), ERR_INTERNAL,
           "only the token store may hand out a token");
    return OK;
}

Result call_complete(Call *call)
{
    Response *response = &call->response;
    if (response->login != NULL)
        GUARD(login_issue_token(&call->request, response->login, response));
    return wrapping_finish(call);
}

void call_settle(Call *call, Result result, TxnMark mark)
{
    /* Anyone can name a sealed namespace. Were that to doom the transaction, what the request uses up would come back.
     */
    const Result sealed = txn_take_seal_failure(call->request.txn);
    call->result = failed(sealed) ? sealed : result;
    if (!failed(call->result))
        return;
    call->error = str_copy(call->request.arena, str_of(error_message()));
    if (failed(sealed) || !call->response.keeps_writes)
        txn_undo(call->request.txn, mark);
    call->response = (Response){0};
}
