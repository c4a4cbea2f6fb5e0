/* The order of a request's steps within its transaction. */
#include "server/pipeline/dispatch.h"

#include "api/records/change_journal.h"
#include "server/lifecycle/lifecycle.h"
#include "server/pipeline/canonical_path.h"
#include "server/pipeline/response_wrapping.h"
#include "server/tenancy/namespace_quotas.h"

/* How an attempt goes on once admit() has run. This decides when the request entry is audited, and when the token's
 * use is counted.
 *
 *                          request entry          token's use
 *   HANDLING_REFUSED       before the commit (*)  counted all the same, if the token is valid
 *   HANDLING_PLAIN         before the commit (*)  after the handler, in the same transaction
 *   HANDLING_EXTERNAL      before the handler     for a write, committed before the handler
 *   HANDLING_SUBREQUESTS   before the commit (*)  before the handler, in the same transaction
 *
 * (*) If there is nothing to commit, it goes with the response entry. A subrequest's goes with its parent's. */
typedef enum {
    HANDLING_REFUSED,     /* the handler does not run */
    HANDLING_PLAIN,       /* all of the handler's effects are in the transaction */
    HANDLING_EXTERNAL,    /* the handler acts outside the transaction, where nothing can be undone */
    HANDLING_SUBREQUESTS, /* the handler makes subrequests, none of which may act outside the transaction */
} Handling;

/* Moves a request that will probably have to wait to a worker now, so that it is not authenticated twice. */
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
    if (attempt_locate_while_sealed(attempt)) {
        ENSURE((attempt->flags & ROUTE_ROOT_NAMESPACE) == 0 || dispatch->parsed.sent.namespace_path.len == 0,
               ERR_INVALID, "operation unavailable in namespaces");
        return OK;
    }
    ENSURE(lifecycle_is_unsealed(exchange->origin.services->lifecycle), ERR_UNAVAILABLE, "Vault is sealed");
    if (str_is(exchange->method, "HEAD"))
        attempt->request.operation = OP_EXISTS;
    return attempt_locate(attempt);
}

static RESULT identify(Dispatch *dispatch)
{
    Attempt *attempt = dispatch->attempt;
    if (inline_login_is_present(dispatch))
        return inline_login_identify(dispatch);
    const Caller *known = dispatch->child.inherited_caller != NULL ? dispatch->child.inherited_caller
                                                                   : token_uses_committed_caller(dispatch);
    if (known == NULL)
        return attempt_identify_by_token(attempt);
    Caller *caller = ARENA_NEW(attempt->request.arena, Caller);
    ENSURE_ALLOCATED(caller);
    *caller = *known;
    return attempt_identify_as(attempt, caller);
}

static bool is_workflow_step(const Dispatch *dispatch)
{
    return dispatch->child.parent != NULL && dispatch->child.subrequest->steers_later_requests;
}

/* Some routes answer with the caller's token. A workflow's author must not learn that of a caller from a namespace
 * above. */
static RESULT hide_outside_token(const Dispatch *dispatch)
{
    Request *request = &dispatch->attempt->request;
    if (!is_workflow_step(dispatch) || request->caller == NULL ||
        namespace_contains(dispatch->child.parent->attempt->request.ns, request->caller->ns))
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
    GUARD(route_check_slashes(&attempt->match, dispatch->parsed.sent.raw_path));
    GUARD(rate_limit_before_body(dispatch->exchange, attempt, &dispatch->rate));
    GUARD(namespace_quotas_check_body(attempt->request.ns, dispatch->exchange->body.len));
    GUARD(choose_thread(dispatch));
    GUARD(decode_body(dispatch));
    if (dispatch->child.parent != NULL)
        subrequest_place_cas(dispatch);
    GUARD(cell_routing_follow_token(dispatch));
    GUARD(wrapping_find_token(attempt));
    if (attempt_takes_credentials(attempt))
        GUARD(identify(dispatch));
    GUARD(hide_outside_token(dispatch));
    GUARD(attempt_authorise(attempt));
    return dispatch->child.parent != NULL ? subrequest_check_route(dispatch) : OK;
}

static RESULT handle(Attempt *attempt)
{
    GUARD(attempt_handle(attempt));
    return attempt_complete(attempt);
}

/* The parent's use of the token is counted first, so that its subrequests cannot have that same use. */
static RESULT handle_parent(Dispatch *dispatch)
{
    Attempt *attempt = dispatch->attempt;
    memory_budget_fix(dispatch); /* otherwise one subrequest could lift the limit for all */
    GUARD(token_uses_spend(attempt));
    dispatch->subrequests.start = txn_mark(attempt->request.txn);
    attempt_set_result(attempt, handle(attempt), dispatch->subrequests.start);
    GUARD(txn_status(attempt->request.txn));
    return failed(attempt->result) ? subrequest_undo(dispatch) : OK;
}

/* Handles a request that makes no subrequests. A read or a login that writes is using something up, which a workflow's
 * step may not do: see `steers_later_requests`. */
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
    /* The parent treats an error status as a failure, so the writes are undone. Unwrapping is the exception: a wrapped
     * error is shown only once, so its token stays spent. */
    if (dispatch->child.parent != NULL && attempt->response.status >= STATUS_FIRST_ERROR &&
        (attempt->flags & ROUTE_WRAPPING_TOKEN) == 0)
        txn_undo(attempt->request.txn, mark);
    return OK;
}

static RESULT begin_attempt(Dispatch *dispatch, Txn *txn)
{
    subrequests_begin_attempt(&dispatch->subrequests);
    auditing_begin_attempt(&dispatch->auditing);
    dispatch->login.attempt = NULL;
    GUARD(attempt_new(&dispatch->exchange->origin, txn, &dispatch->parsed, &dispatch->attempt));
    dispatch->attempt->request.dispatch = dispatch;
    return OK;
}

static Handling handling_of(const Attempt *attempt)
{
    if (failed(attempt->result))
        return HANDLING_REFUSED;
    if ((attempt->flags & ROUTE_REACHES_OUT) != 0)
        return HANDLING_EXTERNAL;
    return (attempt->flags & ROUTE_MAKES_REQUESTS) != 0 ? HANDLING_SUBREQUESTS : HANDLING_PLAIN;
}

static RESULT handle_and_count_use(Dispatch *dispatch, TxnMark mark)
{
    Attempt *attempt = dispatch->attempt;
    switch (handling_of(attempt)) {
    case HANDLING_REFUSED:
        break;
    case HANDLING_PLAIN:
        attempt_set_result(attempt, handle_single(dispatch, mark), mark);
        break;
    case HANDLING_EXTERNAL:
        GUARD(auditing_record_request(dispatch));
        GUARD(token_uses_spend_ahead(dispatch));
        attempt_set_result(attempt, handle_single(dispatch, mark), mark);
        break;
    case HANDLING_SUBREQUESTS:
        return handle_parent(dispatch);
    }
    return token_uses_spend_if_due(dispatch);
}

Result dispatch_run_attempt(Dispatch *dispatch, Txn *txn)
{
    GUARD(begin_attempt(dispatch, txn));
    const Result admitted = admit(dispatch);
    const TxnMark mark = txn_mark(txn); /* taken after admit(), so that what an inline login has spent stays spent */
    attempt_set_result(dispatch->attempt, admitted, mark);
    GUARD(auditing_prepare(dispatch));
    /* A workflow's step can send out what earlier steps have read. The attempt may then conflict, and the next one take
     * other steps, so the steps so far are audited now. */
    if (is_workflow_step(dispatch))
        GUARD(txn_fail(txn, auditing_record_request(dispatch->child.parent)));
    GUARD(handle_and_count_use(dispatch, mark));
    GUARD(journal_check(txn));
    return dispatch->child.parent == NULL && txn_has_effects(txn) ? auditing_record_request(dispatch) : OK;
}

static RESULT run_internal_request(Attempt *attempt)
{
    GUARD(attempt_locate(attempt));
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
    Request parsed = {
        .operation = operation == OP_CREATE ? OP_UPDATE : operation, /* the existence check decides */
        .data = data != NULL ? data : json_new_object(arena),
        .sent.token = token,
    };
    Attempt *attempt = NULL;
    GUARD(path_canonical(arena, path, &parsed.sent.path));
    GUARD(random_uuid(arena, &parsed.id));
    GUARD(attempt_new(origin, txn, &parsed, &attempt));

    const TxnMark mark = txn_mark(txn);
    attempt_set_result(attempt, run_internal_request(attempt), mark);
    GUARD(token_uses_spend(attempt));
    GUARD(auditing_record_internal_request(attempt));
    ENSURE(!failed(attempt->result), attempt->result.kind, "%s", attempt->error.ptr);
    if (out != NULL)
        *out = attempt->response;
    return OK;
}
