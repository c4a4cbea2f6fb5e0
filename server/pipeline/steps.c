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
static RESULT choose_thread(const Passage *passage)
{
    const Call *call = passage->call;
    const Operation operation = call->request.operation;
    const bool is_quick = operation == OP_READ || operation == OP_EXISTS || operation == OP_HELP ||
                          (call->flags & ROUTE_WRITES_NOTHING) != 0;
    if (is_quick && (call->flags & ROUTE_REACHES_OUT) == 0 && passage->exchange->body.len <= LARGEST_BODY_ON_A_LOOP)
        return OK;
    return txn_require_blocking(call->request.txn);
}

static RESULT locate(Passage *passage)
{
    Call *call = passage->call;
    const Exchange *exchange = passage->exchange;
    if (call_locate_while_sealed(call, &passage->ask)) {
        ENSURE((call->flags & ROUTE_ROOT_NAMESPACE) == 0 || passage->ask.namespace_path.len == 0, ERR_INVALID,
               "operation unavailable in namespaces");
        return OK;
    }
    ENSURE(lifecycle_is_unsealed(exchange->origin.node->lifecycle), ERR_UNAVAILABLE, "Vault is sealed");
    if (str_is(exchange->method, "HEAD"))
        call->request.operation = OP_EXISTS;
    return call_locate(call, &passage->ask);
}

static RESULT run_inline_login(Passage *passage, Caller **out)
{
    Call *login = passage->login;
    const Result located = call_locate(login, &passage->login_ask);
    ENSURE(located.kind != ERR_NOT_FOUND, ERR_INVALID, INLINE_FAILURE ": inline auth namespace was not found");
    GUARD(located);
    ENSURE((login->flags & ROUTE_LOGIN) != 0, ERR_DENIED, "permission denied");
    if (passage->outer != NULL) /* an item's login came in a body, not in headers */
        GUARD(namespace_quotas_check_body(login->request.ns, json_text_length(passage->login_ask.data)));
    GUARD(call_authorise(login));
    GUARD(call_handle(login));
    ENSURE(login->response.login != NULL, ERR_INVALID, INLINE_FAILURE ": the login gave no credentials");
    return login_as_inline_caller(&login->request, login->response.login, out);
}

static RESULT identify_inline(Passage *passage)
{
    const Exchange *exchange = passage->exchange;
    Txn *txn = passage->call->request.txn;
    if (passage->login_ask.data == NULL) {
        GUARD(random_uuid(exchange->arena, &passage->login_id));
        GUARD(error_context(inline_login_decode(exchange, &passage->ask, &passage->login_ask), INLINE_FAILURE));
    }
    GUARD(call_new(&exchange->origin, txn, &passage->login_ask, passage->login_id, &passage->login));
    const TxnMark mark = txn_mark(txn);
    Caller *caller = NULL;
    call_settle(passage->login, run_inline_login(passage, &caller), mark);
    ENSURE(!failed(passage->login->result), passage->login->result.kind, "%s", passage->login->error.ptr);
    passage->login->inline_caller = caller;
    return call_identify_as(passage->call, caller);
}

static RESULT identify(Passage *passage)
{
    Call *call = passage->call;
    if (passage->login_ask.data != NULL ||
        (passage->outer == NULL && inline_login_is_present(passage->exchange->origin.headers)))
        return identify_inline(passage);
    const Caller *known = passage->lent_caller != NULL ? passage->lent_caller : passage->paid_caller;
    if (known == NULL)
        return call_identify_by_token(call);
    Caller *caller = ARENA_NEW(call->request.arena, Caller);
    ENSURE_ALLOCATED(caller);
    *caller = *known;
    return call_identify_as(call, caller);
}

static bool is_workflow_step(const Passage *passage)
{
    return passage->outer != NULL && passage->inner_request->steers_later_requests;
}

/* A workflow's author must not learn the token of a caller from a namespace above, which some routes answer with. */
static RESULT hide_outside_token(const Passage *passage)
{
    Request *request = &passage->call->request;
    if (!is_workflow_step(passage) || request->caller == NULL ||
        namespace_contains(passage->outer->call->request.ns, request->caller->ns))
        return OK;
    Caller *caller = ARENA_NEW(request->arena, Caller);
    ENSURE_ALLOCATED(caller);
    *caller = *request->caller;
    caller->client_token = STR_EMPTY;
    request->caller = caller;
    return OK;
}

/* A body that cannot be decoded counts towards a quota too. */
static RESULT decode_body(Passage *passage)
{
    const Result decoded = ask_decode_body(passage->exchange, &passage->ask);
    passage->call->request.data = failed(decoded) ? NULL : passage->ask.data;
    GUARD(rate_limit_after_body(passage->exchange, passage->call, &passage->rate));
    return decoded;
}

/* Everything up to the handler. */
static RESULT admit(Passage *passage)
{
    Call *call = passage->call;
    const Result located = locate(passage);
    GUARD(standby_check(passage));
    GUARD(federation_check(passage));
    GUARD(located);
    GUARD(route_check_slashes(&call->match, passage->ask.written_path));
    GUARD(rate_limit_before_body(passage->exchange, call, &passage->rate));
    GUARD(namespace_quotas_check_body(call->request.ns, passage->exchange->body.len));
    GUARD(choose_thread(passage));
    GUARD(decode_body(passage));
    if (passage->outer != NULL)
        inner_place_cas(passage);
    GUARD(federation_follow_token(passage));
    GUARD(wrapping_find_token(call));
    if (call_takes_credentials(call))
        GUARD(identify(passage));
    GUARD(hide_outside_token(passage));
    GUARD(call_authorise(call));
    return passage->outer != NULL ? inner_check_route(passage) : OK;
}

static RESULT handle(Call *call)
{
    GUARD(call_handle(call));
    return call_complete(call);
}

/* Its own use of the token counts first, so that the requests that it makes cannot have that use too. */
static RESULT handle_outer(Passage *passage)
{
    Call *call = passage->call;
    passage->budget.is_fixed = true; /* or one of its requests could waive it for all */
    GUARD(uses_spend(call));
    passage->inner.start = txn_mark(call->request.txn);
    call_settle(call, handle(call), passage->inner.start);
    GUARD(txn_status(call->request.txn));
    return failed(call->result) ? inner_undo(passage) : OK;
}

/* A read or a login that writes is using something up: see InnerRequest. */
static RESULT handle_single(const Passage *passage, TxnMark mark)
{
    Call *call = passage->call;
    GUARD(call_handle(call));
    if (is_workflow_step(passage) && txn_mark(call->request.txn).writes != mark.writes) {
        ENSURE(call->request.operation != OP_READ, ERR_INVALID, "a workflow cannot read a secret that reading uses up");
        ENSURE((call->flags & ROUTE_LOGIN) == 0, ERR_INVALID,
               "a workflow cannot log in with credentials that logging in uses up");
    }
    GUARD(call_complete(call));
    /* The outer request takes it for a failure. But a wrapped failure is shown only once. */
    if (passage->outer != NULL && call->response.status >= STATUS_FIRST_ERROR &&
        (call->flags & ROUTE_WRAPPING_TOKEN) == 0)
        txn_undo(call->request.txn, mark);
    return OK;
}

static void forget_last_attempt(Passage *passage)
{
    const InnerPassages inner = passage->inner;
    passage->inner = (InnerPassages){inner.items, inner.count, inner.capacity};
    for (size_t i = 0; i < inner.count; i++)
        inner.items[i]->call = inner.items[i]->login = NULL;
    passage->login = NULL;
    passage->is_audited = false;
}

Result passage_attempt(Passage *passage, Txn *txn)
{
    forget_last_attempt(passage);
    GUARD(call_new(&passage->exchange->origin, txn, &passage->ask, passage->id, &passage->call));
    Call *call = passage->call;
    call->request.passage = passage;
    const Result admitted = admit(passage);
    const TxnMark mark = txn_mark(txn); /* what an inline login has spent stays spent too */
    call_settle(call, admitted, mark);
    const bool is_admitted = !failed(call->result);
    GUARD(auditing_prepare(passage));
    if (is_admitted && (call->flags & ROUTE_REACHES_OUT) != 0) {
        GUARD(auditing_record_request(passage));
        GUARD(uses_spend_ahead(passage));
    }
    /* A step may send out what earlier ones have read, in an attempt that then conflicts and is not repeated alike. */
    if (is_workflow_step(passage))
        GUARD(txn_fail(txn, auditing_record_request(passage->outer)));
    if (is_admitted && (call->flags & ROUTE_MAKES_REQUESTS) != 0) {
        GUARD(handle_outer(passage));
    } else {
        if (is_admitted)
            call_settle(call, handle_single(passage, mark), mark);
        GUARD(uses_spend_unless_paid(passage));
    }
    GUARD(journal_check(txn));
    return passage->outer == NULL && txn_has_effects(txn) ? auditing_record_request(passage) : OK;
}

static RESULT run_own_call(Call *call, const Ask *ask)
{
    GUARD(call_locate(call, ask));
    GUARD(wrapping_find_token(call));
    if (call_takes_credentials(call))
        GUARD(call_identify_by_token(call));
    GUARD(call_authorise(call));
    return handle(call);
}

Result pipeline_call(Node *node, Txn *txn, Str token, Operation operation, Str path, const Json *data, Response *out)
{
    Arena *arena = txn_arena(txn);
    Origin *origin = ARENA_NEW(arena, Origin);
    ENSURE_ALLOCATED(origin);
    origin->node = node;
    Ask ask = {
        .operation = operation == OP_CREATE ? OP_UPDATE : operation, /* the existence check decides */
        .data = data != NULL ? data : json_new_object(arena),
        .token = token,
    };
    Str id;
    Call *call = NULL;
    GUARD(path_canonical(arena, path, &ask.path));
    GUARD(random_uuid(arena, &id));
    GUARD(call_new(origin, txn, &ask, id, &call));

    const TxnMark mark = txn_mark(txn);
    call_settle(call, run_own_call(call, &ask), mark);
    GUARD(uses_spend(call));
    GUARD(auditing_record_own_call(call));
    ENSURE(!failed(call->result), call->result.kind, "%s", call->error.ptr);
    if (out != NULL)
        *out = call->response;
    return OK;
}
