/* Runs a request's transaction until it has an outcome, and answers with that. */
#include "base/log.h"
#include "base/metrics.h"
#include "server/pipeline/cors.h"
#include "server/pipeline/dispatch.h"
#include "server/pipeline/reply.h"

DEFINE_METRIC(in_flight_metric, METRIC_GAUGE, "core.in_flight_requests")
DEFINE_METRIC(request_metric, METRIC_SUMMARY, "core.handle_request")

static void count_completion(UNUSED void *unused)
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
    GUARD(arena_defer(exchange->arena, count_completion, NULL));
    GUARD(memory_budget_open(dispatch));
    const Str namespace_header = headers_get(exchange->origin.headers, "x-vault-namespace");
    if (namespace_header.len > 0)
        headers_add(exchange->arena, &exchange->reply_headers, STR("x-vault-namespace"), namespace_header);
    GUARD(cell_routing_admit(dispatch));
    GUARD(request_parse(exchange, &dispatch->parsed));
    GUARD(consistency_decode(exchange, &dispatch->standby.consistency));
    return random_uuid(exchange->arena, &dispatch->parsed.id);
}

static RESULT commit(Dispatch *dispatch, Txn *txn)
{
    if (!txn_has_effects(txn))
        return txn_commit(txn);
    GUARD(store_make_values(txn_store(txn)));
    GUARD(txn_status(txn));
    memory_budget_extend(dispatch);
    GUARD(txn_commit(txn));
    dispatch->has_committed = true;
    return OK;
}

/* If so, that is the real cause of whatever error the attempt reported. */
static bool is_over_budget(const Dispatch *dispatch)
{
    return memory_budget_is_exceeded(dispatch) && !dispatch->has_committed;
}

/* `conflicts` is NULL on an event loop. */
static RESULT transact(Dispatch *dispatch, Conflicts *conflicts)
{
    standby_begin_attempt(dispatch);
    Txn *txn = NULL;
    GUARD(memory_budget_begin_attempt(dispatch, conflicts, &txn));
    Result result = dispatch_run_attempt(dispatch, txn);
    if (!failed(result))
        result = standby_confirm_reads(dispatch, txn, conflicts != NULL ? STORE_MAY_BLOCK : STORE_NEVER_BLOCK);
    if (!failed(result)) {
        result = commit(dispatch, txn);
        standby_note_commit(dispatch, result);
    }
    store_end(txn_store(txn));
    if (is_over_budget(dispatch))
        return memory_budget_refusal(dispatch);
    if (result.kind == ERR_CONFLICT && conflicts != NULL)
        txn_count_conflict(txn, conflicts);
    if (failed(result))
        memory_budget_lift(dispatch); /* a reply from another node or cell has its own limits */
    else if (txn_has_effects(txn))
        consistency_stamp_reply(dispatch->exchange);
    return result;
}

static RESULT transact_with_retries(Dispatch *dispatch)
{
    Conflicts conflicts = {0};
    Result result = transact(dispatch, &conflicts);
    while (result.kind == ERR_CONFLICT)
        result = transact(dispatch, &conflicts);
    return result;
}

static RESULT serve_or_forward(Dispatch *dispatch, bool *is_answered)
{
    Result result = transact_with_retries(dispatch);
    while (standby_needs_active_node(dispatch, result) || result.kind == ERR_MOVING) {
        GUARD(result.kind == ERR_MOVING ? cell_routing_wait_or_forward(dispatch, is_answered)
                                        : standby_wait_or_forward(dispatch, is_answered));
        result = *is_answered ? OK : transact_with_retries(dispatch);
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
    const Dispatch *latest = subrequests_latest(&dispatch->subrequests);
    return inline_login_has_failed(latest != NULL ? &latest->login : &dispatch->login);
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
    memory_budget_lift(dispatch);
    if (dispatch->attempt != NULL && !auditing_is_on(dispatch))
        GUARD(txn_run(exchange->origin.services->database, exchange->arena, prepare_audit, dispatch));
    return memory_budget_refusal(dispatch);
}

static ExchangeState answer(Dispatch *dispatch, Result result)
{
    HttpExchange *exchange = dispatch->exchange;
    const Attempt *attempt = dispatch->attempt;
    const bool has_attempt = !failed(result) || attempt != NULL;
    if (has_attempt && (attempt->flags & ROUTE_WHILE_SEALED) == 0) /* health probes would skew clients' latency */
        metric_observe_since(request_metric, dispatch->started);
    log_failure_origin("core", result);
    const Str message = failed(result) ? str_copy(exchange->arena, str_of(error_message())) : attempt->error;
    if ((failed(result) ? result : attempt->result).kind == ERR_INTERNAL)
        log_error("core", "request %.*s failed: %.*s", STR_ARG(dispatch->parsed.id), STR_ARG(message));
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

/* Answers a CORS preflight, or an exchange that could not be decoded. Neither has an audit entry. */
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
        result = may_block ? serve_or_forward(dispatch, &is_answered) : transact(dispatch, NULL);
    if (is_answered) /* by the active node or another cell, which has audited it */
        return EXCHANGE_ANSWERED;
    if (!failed(result) && !is_over_budget(dispatch))
        reply_to_attempt(exchange, dispatch->attempt);
    if (needs_worker(result, may_block) || (is_over_budget(dispatch) && !may_block))
        return EXCHANGE_NEEDS_WORKER;
    if (is_over_budget(dispatch))
        result = refuse_over_budget(dispatch);
    memory_budget_lift(dispatch);
    return answer(dispatch, result);
}
