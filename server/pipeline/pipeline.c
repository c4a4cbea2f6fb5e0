/* Runs a request's transaction until it has an outcome, and answers with that. */
#include "base/log.h"
#include "base/metrics.h"
#include "server/pipeline/auditing.h"
#include "server/pipeline/cell_routing.h"
#include "server/pipeline/cors.h"
#include "server/pipeline/memory_budget.h"
#include "server/pipeline/reply.h"
#include "server/pipeline/standby.h"

DEFINE_METRIC(in_flight_metric, METRIC_GAUGE, "core.in_flight_requests")
DEFINE_METRIC(request_metric, METRIC_SUMMARY, "core.handle_request")

static void count_departure(UNUSED void *unused)
{
    metric_add(in_flight_metric, -1);
}

static RESULT open_dispatch(HttpExchange *exchange)
{
    Dispatch *dispatch = exchange->dispatch = ARENA_NEW(exchange->arena, Dispatch);
    ENSURE_ALLOCATED(dispatch);
    dispatch->exchange = exchange;
    dispatch->started = clock_monotonic();
    metric_add(in_flight_metric, 1);
    GUARD(arena_defer(exchange->arena, count_departure, NULL));
    GUARD(budget_open(dispatch));
    const Str namespace_header = headers_get(exchange->origin.headers, "x-vault-namespace");
    if (namespace_header.len > 0)
        headers_add(exchange->arena, &exchange->reply_headers, STR("x-vault-namespace"), namespace_header);
    GUARD(cell_routing_admit(dispatch));
    GUARD(request_parse(exchange, &dispatch->parsed));
    GUARD(consistency_decode(exchange, &dispatch->consistency));
    return random_uuid(exchange->arena, &dispatch->id);
}

static RESULT commit(Dispatch *dispatch, Txn *txn)
{
    if (!txn_has_effects(txn))
        return txn_commit(txn);
    GUARD(store_make_values(txn_store(txn)));
    GUARD(txn_status(txn));
    budget_extend(dispatch);
    GUARD(txn_commit(txn));
    dispatch->has_committed = true;
    return OK;
}

/* Whatever the work made of the allocation that failed, this is why it did. */
static bool is_over_budget(const Dispatch *dispatch)
{
    return dispatch->budget.is_exceeded && !dispatch->has_committed;
}

/* `conflicts` is NULL on an event loop. */
static RESULT transact(Dispatch *dispatch, Conflicts *conflicts)
{
    standby_assess(dispatch);
    Txn *txn = NULL;
    GUARD(budget_begin_attempt(dispatch, conflicts, &txn));
    Result result = dispatch_run_attempt(dispatch, txn);
    if (!failed(result))
        result = standby_confirm_reads(dispatch, txn, conflicts != NULL ? STORE_MAY_BLOCK : STORE_NEVER_BLOCK);
    if (!failed(result)) {
        result = commit(dispatch, txn);
        /* A standby may have become the writer meanwhile. Its commit of unknown outcome must take no detour. */
        dispatch->could_be_served_here &= result.kind != ERR_UNAVAILABLE;
    }
    store_end(txn_store(txn));
    if (is_over_budget(dispatch))
        return budget_refusal(dispatch);
    if (result.kind == ERR_CONFLICT && conflicts != NULL)
        txn_count_conflict(txn, conflicts);
    if (failed(result))
        budget_lift(dispatch); /* what another node or cell answers has limits of its own */
    else if (txn_has_effects(txn))
        consistency_stamp_reply(dispatch->exchange);
    return result;
}

static RESULT transact_until_settled(Dispatch *dispatch)
{
    Conflicts conflicts = {0};
    Result result = transact(dispatch, &conflicts);
    while (result.kind == ERR_CONFLICT)
        result = transact(dispatch, &conflicts);
    return result;
}

/* A standby that has lost its database can still forward. */
static bool needs_active_node(const Dispatch *dispatch, Result result)
{
    return result.kind == ERR_NOT_ACTIVE ||
           (result.kind == ERR_UNAVAILABLE && dispatch->could_be_served_here && !dispatch->is_on_active_node);
}

static RESULT serve_here_or_there(Dispatch *dispatch, bool *is_answered)
{
    Result result = transact_until_settled(dispatch);
    while (needs_active_node(dispatch, result) || result.kind == ERR_MOVING) {
        GUARD(result.kind == ERR_MOVING ? cell_routing_wait_or_forward(dispatch, is_answered)
                                        : standby_wait_or_forward(dispatch, is_answered));
        result = *is_answered ? OK : transact_until_settled(dispatch);
    }
    return result;
}

static void log_completion(const Dispatch *dispatch)
{
    const HttpExchange *exchange = dispatch->exchange;
    const LogLevel level = exchange->origin.services->config->log_requests_level;
    if (level == LOG_LEVEL_OFF || !log_enabled(level))
        return;
    const Str path = str_slice(exchange->target, 0, str_find_byte(exchange->target, '?'));
    log_write(
        level, "core",
        "completed_request: duration=%lldms client_address=%.*s status_code=%d request_method=%.*s request_path=%.*s",
        (long long)((clock_monotonic() - dispatch->started) / MILLISECOND), STR_ARG(exchange->origin.remote_address),
        exchange->status, STR_ARG(exchange->method), STR_ARG(path));
}

static bool is_for_failed_login(const Dispatch *dispatch)
{
    const Subrequests *inner = &dispatch->inner;
    return dispatch_login_has_failed(inner->next > 0 ? inner->items[inner->next - 1] : dispatch);
}

static RESULT prepare_audit(Txn *txn, void *context)
{
    Dispatch *dispatch = context;
    dispatch->attempt->request.txn = txn;
    return auditing_prepare(dispatch);
}

/* The attempt may have run out of memory before it had read how it is audited. */
static RESULT refuse_over_budget(Dispatch *dispatch)
{
    const HttpExchange *exchange = dispatch->exchange;
    budget_lift(dispatch);
    if (dispatch->attempt != NULL && !dispatch->is_audited)
        GUARD(txn_run(exchange->origin.services->database, exchange->arena, prepare_audit, dispatch));
    return budget_refusal(dispatch);
}

static ExchangeState answer(Dispatch *dispatch, Result result)
{
    HttpExchange *exchange = dispatch->exchange;
    const Attempt *attempt = dispatch->attempt;
    const bool has_call = !failed(result) || attempt != NULL;
    if (has_call && (attempt->flags & ROUTE_WHILE_SEALED) == 0) /* probes would hide what clients wait for */
        metric_observe_since(request_metric, dispatch->started);
    const Str message = failed(result) ? str_copy(exchange->arena, str_of(error_message())) : attempt->error;
    if ((failed(result) ? result : attempt->result).kind == ERR_INTERNAL)
        log_error("core", "request %.*s failed: %.*s", STR_ARG(dispatch->id), STR_ARG(message));
    if (failed(result))
        reply_with_failure(exchange, result, message);
    else if (failed(attempt->result) && is_for_failed_login(dispatch))
        headers_add(exchange->arena, &exchange->reply_headers, STR("x-vault-inline-auth-failed"), STR("true"));
    log_completion(dispatch);
    return auditing_record_response(dispatch, failed(result) ? message : STR_EMPTY);
}

static bool needs_worker(Result result, bool may_block)
{
    return !may_block && (result.kind == ERR_WOULD_BLOCK || result.kind == ERR_CONFLICT ||
                          result.kind == ERR_NOT_ACTIVE || result.kind == ERR_MOVING);
}

/* For what ends before it is a request to the API, and so has no audit entry. */
static ExchangeState answer_early(HttpExchange *exchange, Result result)
{
    if (failed(result) && exchange->status != 0)
        exchange_refuse(exchange, exchange->status, error_message());
    else if (failed(result))
        reply_with_failure(exchange, result, str_of(error_message()));
    return EXCHANGE_ANSWERED;
}

ExchangeState pipeline_serve(HttpExchange *exchange, bool may_block)
{
    if (exchange->dispatch == NULL) {
        if (!may_block && cell_routing_needs_worker(exchange))
            return EXCHANGE_NEEDS_WORKER;
        Result opened = cors_admit(exchange, may_block);
        if (needs_worker(opened, may_block))
            return EXCHANGE_NEEDS_WORKER;
        if (!failed(opened) && exchange->status == 0)
            opened = open_dispatch(exchange);
        if (failed(opened) || exchange->dispatch == NULL)
            return answer_early(exchange, opened);
    }
    Dispatch *dispatch = exchange->dispatch;
    bool is_answered = false;
    Result result = OK;
    if (!is_over_budget(dispatch))
        result = may_block ? serve_here_or_there(dispatch, &is_answered) : transact(dispatch, NULL);
    if (is_answered) /* by the active node or another cell, which has audited it */
        return EXCHANGE_ANSWERED;
    if (!failed(result) && !is_over_budget(dispatch))
        reply_to_attempt(exchange, dispatch->attempt);
    if (needs_worker(result, may_block) || (is_over_budget(dispatch) && !may_block))
        return EXCHANGE_NEEDS_WORKER;
    if (is_over_budget(dispatch))
        result = refuse_over_budget(dispatch);
    budget_lift(dispatch);
    return answer(dispatch, result);
}
