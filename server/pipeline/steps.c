/* The order of a request's steps within its transaction. */
#include "api/records/change_journal.h"
#include "auth/token/authenticate.h"
#include "server/lifecycle/lifecycle.h"
#include "server/pipeline/auditing.h"
#include "server/pipeline/canonical_path.h"
#include "server/pipeline/cell_routing.h"
#include "server/pipeline/inline_login.h"
#include "server/pipeline/response_wrapping.h"
#include "server/pipeline/standby.h"
#include "server/pipeline/subrequests.h"
#include "server/pipeline/token_uses.h"
#include "server/tenancy/namespace_quotas.h"

#define INLINE_FAILURE "failed to perform inline authentication"

/* Moves what will probably have to wait to a worker now, before the work of authenticating it is done twice. */
static RESULT choose_thread(const Dispatch *dispatch)
{
    const Attempt *attempt = dispatch->attempt;
    const Operation operation = attempt->request.operation;
    const bool is_quick = operation == OP_READ || operation == OP_EXISTS || operation == OP_HELP ||
                          (attempt->flags & ROUTE_WRITES_NOTHING) != 0;
    if (is_quick && (attempt->flags & ROUTE_REACHES_OUT) == 0 && dispatch->exchange->body.len <= LARGEST_BODY_ON_A_LOOP)
        return OK;
    return txn_require_blocking(attempt->request.txn);
}

static RESULT locate(Dispatch *dispatch)
{
    Attempt *attempt = dispatch->attempt;
    const HttpExchange *exchange = dispatch->exchange;
    if (attempt_locate_while_sealed(attempt, &dispatch->parsed)) {
        ENSURE((attempt->flags & ROUTE_ROOT_NAMESPACE) == 0 || dispatch->parsed.namespace_path.len == 0, ERR_INVALID,
               "operation unavailable in namespaces");
        return OK;
    }
    ENSURE(lifecycle_is_unsealed(exchange->origin.services->lifecycle), ERR_UNAVAILABLE, "Vault is sealed");
    if (str_is(exchange->method, "HEAD"))
        attempt->request.operation = OP_EXISTS;
    return attempt_locate(attempt, &dispatch->parsed);
}

static RESULT run_inline_login(Dispatch *dispatch, Caller **out)
{
    Attempt *login = dispatch->login;
    const Result located = attempt_locate(login, &dispatch->parsed_login);
    ENSURE(located.kind != ERR_NOT_FOUND, ERR_INVALID, INLINE_FAILURE ": inline auth namespace was not found");
    GUARD(located);
    ENSURE((login->flags & ROUTE_LOGIN) != 0, ERR_DENIED, "permission denied");
    if (dispatch->outer != NULL) /* an item's login came in a body, not in headers */
        GUARD(namespace_quotas_check_body(login->request.ns, json_text_length(dispatch->parsed_login.data)));
    GUARD(attempt_authorise(login));
    GUARD(attempt_handle(login));
    ENSURE(login->response.login != NULL, ERR_INVALID, INLINE_FAILURE ": the login gave no credentials");
    return login_as_inline_caller(&login->request, login->response.login, out);
}

static RESULT identify_inline(Dispatch *dispatch)
{
    const HttpExchange *exchange = dispatch->exchange;
    Txn *txn = dispatch->attempt->request.txn;
    if (dispatch->parsed_login.data == NULL) {
        GUARD(random_uuid(exchange->arena, &dispatch->login_id));
        GUARD(error_context(inline_login_decode(exchange, &dispatch->parsed, &dispatch->parsed_login), INLINE_FAILURE));
    }
    GUARD(attempt_new(&exchange->origin, txn, &dispatch->parsed_login, dispatch->login_id, &dispatch->login));
    const TxnMark mark = txn_mark(txn);
    Caller *caller = NULL;
    attempt_settle(dispatch->login, run_inline_login(dispatch, &caller), mark);
    ENSURE(!failed(dispatch->login->result), dispatch->login->result.kind, "%s", dispatch->login->error.ptr);
    dispatch->login->inline_caller = caller;
    return attempt_identify_as(dispatch->attempt, caller);
}

static RESULT identify(Dispatch *dispatch)
{
    Attempt *attempt = dispatch->attempt;
    if (dispatch->parsed_login.data != NULL ||
        (dispatch->outer == NULL && inline_login_is_present(dispatch->exchange->origin.headers)))
        return identify_inline(dispatch);
    const Caller *known = dispatch->lent_caller != NULL ? dispatch->lent_caller : dispatch->paid_caller;
    if (known == NULL)
        return attempt_identify_by_token(attempt);
    Caller *caller = ARENA_NEW(attempt->request.arena, Caller);
    ENSURE_ALLOCATED(caller);
    *caller = *known;
    return attempt_identify_as(attempt, caller);
}

static bool is_workflow_step(const Dispatch *dispatch)
{
    return dispatch->outer != NULL && dispatch->subrequest->steers_later_requests;
}

/* A workflow's author must not learn the token of a caller from a namespace above, which some routes answer with. */
static RESULT hide_outside_token(const Dispatch *dispatch)
{
    Request *request = &dispatch->attempt->request;
    if (!is_workflow_step(dispatch) || request->caller == NULL ||
        namespace_contains(dispatch->outer->attempt->request.ns, request->caller->ns))
        return OK;
    Caller *caller = ARENA_NEW(request->arena, Caller);
    ENSURE_ALLOCATED(caller);
    *caller = *request->caller;
    caller->client_token = STR_EMPTY;
    request->caller = caller;
    return OK;
}

/* A body that cannot be decoded counts towards a quota too. */
static RESULT decode_body(Dispatch *dispatch)
{
    const Result decoded = request_parse_body(dispatch->exchange, &dispatch->parsed);
    dispatch->attempt->request.data = failed(decoded) ? NULL : dispatch->parsed.data;
    GUARD(rate_limit_after_body(dispatch->exchange, dispatch->attempt, &dispatch->rate));
    return decoded;
}

/* Everything up to the handler. */
static RESULT admit(Dispatch *dispatch)
{
    Attempt *attempt = dispatch->attempt;
    const Result located = locate(dispatch);
    GUARD(standby_check(dispatch));
    GUARD(cell_routing_check(dispatch));
    GUARD(located);
    GUARD(route_check_slashes(&attempt->match, dispatch->parsed.written_path));
    GUARD(rate_limit_before_body(dispatch->exchange, attempt, &dispatch->rate));
    GUARD(namespace_quotas_check_body(attempt->request.ns, dispatch->exchange->body.len));
    GUARD(choose_thread(dispatch));
    GUARD(decode_body(dispatch));
    if (dispatch->outer != NULL)
        subrequest_place_cas(dispatch);
    GUARD(cell_routing_follow_token(dispatch));
    GUARD(wrapping_find_token(attempt));
    if (attempt_takes_credentials(attempt))
        GUARD(identify(dispatch));
    GUARD(hide_outside_token(dispatch));
    GUARD(attempt_authorise(attempt));
    return dispatch->outer != NULL ? subrequest_check_route(dispatch) : OK;
}

static RESULT handle(Attempt *attempt)
{
    GUARD(attempt_handle(attempt));
    return attempt_complete(attempt);
}

/* Its own use of the token counts first, so that the requests that it makes cannot have that use too. */
static RESULT handle_outer(Dispatch *dispatch)
{
    Attempt *attempt = dispatch->attempt;
    dispatch->budget.is_fixed = true; /* or one of its requests could waive it for all */
    GUARD(token_uses_spend(attempt));
    dispatch->inner.start = txn_mark(attempt->request.txn);
    attempt_settle(attempt, handle(attempt), dispatch->inner.start);
    GUARD(txn_status(attempt->request.txn));
    return failed(attempt->result) ? subrequest_undo(dispatch) : OK;
}

/* A read or a login that writes is using something up: see Subrequest. */
static RESULT handle_single(const Dispatch *dispatch, TxnMark mark)
{
    Attempt *attempt = dispatch->attempt;
    GUARD(attempt_handle(attempt));
    if (is_workflow_step(dispatch) && txn_mark(attempt->request.txn).writes != mark.writes) {
        ENSURE(attempt->request.operation != OP_READ, ERR_INVALID,
               "a workflow cannot read a secret that reading uses up");
        ENSURE((attempt->flags & ROUTE_LOGIN) == 0, ERR_INVALID,
               "a workflow cannot log in with credentials that logging in uses up");
    }
    GUARD(attempt_complete(attempt));
    /* The outer request takes it for a failure. But a wrapped failure is shown only once. */
    if (dispatch->outer != NULL && attempt->response.status >= STATUS_FIRST_ERROR &&
        (attempt->flags & ROUTE_WRAPPING_TOKEN) == 0)
        txn_undo(attempt->request.txn, mark);
    return OK;
}

static void forget_last_attempt(Dispatch *dispatch)
{
    const Subrequests inner = dispatch->inner;
    dispatch->inner = (Subrequests){inner.items, inner.count, inner.capacity};
    for (size_t i = 0; i < inner.count; i++)
        inner.items[i]->attempt = inner.items[i]->login = NULL;
    dispatch->login = NULL;
    dispatch->is_audited = false;
}

Result dispatch_run_attempt(Dispatch *dispatch, Txn *txn)
{
    forget_last_attempt(dispatch);
    GUARD(attempt_new(&dispatch->exchange->origin, txn, &dispatch->parsed, dispatch->id, &dispatch->attempt));
    Attempt *attempt = dispatch->attempt;
    attempt->request.dispatch = dispatch;
    const Result admitted = admit(dispatch);
    const TxnMark mark = txn_mark(txn); /* what an inline login has spent stays spent too */
    attempt_settle(attempt, admitted, mark);
    const bool is_admitted = !failed(attempt->result);
    GUARD(auditing_prepare(dispatch));
    if (is_admitted && (attempt->flags & ROUTE_REACHES_OUT) != 0) {
        GUARD(auditing_record_request(dispatch));
        GUARD(token_uses_spend_ahead(dispatch));
    }
    /* A step may send out what earlier ones have read, in an attempt that then conflicts and is not repeated alike. */
    if (is_workflow_step(dispatch))
        GUARD(txn_fail(txn, auditing_record_request(dispatch->outer)));
    if (is_admitted && (attempt->flags & ROUTE_MAKES_REQUESTS) != 0) {
        GUARD(handle_outer(dispatch));
    } else {
        if (is_admitted)
            attempt_settle(attempt, handle_single(dispatch, mark), mark);
        GUARD(uses_spend_unless_paid(dispatch));
    }
    GUARD(journal_check(txn));
    return dispatch->outer == NULL && txn_has_effects(txn) ? auditing_record_request(dispatch) : OK;
}

static RESULT run_internal_request(Attempt *attempt, const ParsedRequest *parsed)
{
    GUARD(attempt_locate(attempt, parsed));
    GUARD(wrapping_find_token(attempt));
    if (attempt_takes_credentials(attempt))
        GUARD(attempt_identify_by_token(attempt));
    GUARD(attempt_authorise(attempt));
    return handle(attempt);
}

Result pipeline_serve_internal(const Services *services, Txn *txn, Str token, Operation operation, Str path,
                               const Json *data, Response *out)
{
    Arena *arena = txn_arena(txn);
    Origin *origin = ARENA_NEW(arena, Origin);
    ENSURE_ALLOCATED(origin);
    origin->services = services;
    ParsedRequest parsed = {
        .operation = operation == OP_CREATE ? OP_UPDATE : operation, /* the existence check decides */
        .data = data != NULL ? data : json_new_object(arena),
        .token = token,
    };
    Str id;
    Attempt *attempt = NULL;
    GUARD(path_canonical(arena, path, &parsed.path));
    GUARD(random_uuid(arena, &id));
    GUARD(attempt_new(origin, txn, &parsed, id, &attempt));

    const TxnMark mark = txn_mark(txn);
    attempt_settle(attempt, run_internal_request(attempt, &parsed), mark);
    GUARD(token_uses_spend(attempt));
    GUARD(auditing_record_internal_request(attempt));
    ENSURE(!failed(attempt->result), attempt->result.kind, "%s", attempt->error.ptr);
    if (out != NULL)
        *out = attempt->response;
    return OK;
}
