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

static RESULT open_passage(Exchange *exchange)
{
    Passage *passage = exchange->passage = ARENA_NEW(exchange->arena, Passage);
    ENSURE_ALLOCATED(passage);
    passage->exchange = exchange;
    passage->started = clock_monotonic();
    metric_add(in_flight_metric, 1);
    GUARD(arena_defer(exchange->arena, count_departure, NULL));
    GUARD(budget_open(passage));
    const Str namespace_header = headers_get(exchange->origin.headers, "x-vault-namespace");
    if (namespace_header.len > 0)
        headers_add(exchange->arena, &exchange->reply_headers, STR("x-vault-namespace"), namespace_header);
    GUARD(federation_admit(passage));
    GUARD(ask_decode(exchange, &passage->ask));
    GUARD(consistency_decode(exchange, &passage->consistency));
    return random_uuid(exchange->arena, &passage->id);
}

static RESULT commit(Passage *passage, Txn *txn)
{
    if (!txn_has_effects(txn))
        return txn_commit(txn);
    GUARD(store_make_values(txn_store(txn)));
    GUARD(txn_status(txn));
    budget_extend(passage);
    GUARD(txn_commit(txn));
    passage->has_committed = true;
    return OK;
}

/* Whatever the work made of the allocation that failed, this is why it did. */
static bool is_over_budget(const Passage *passage)
{
    return passage->budget.is_exceeded && !passage->has_committed;
}

/* `conflicts` is NULL on an event loop. */
static RESULT transact(Passage *passage, Conflicts *conflicts)
{
    standby_assess(passage);
    Txn *txn = NULL;
    GUARD(budget_begin_attempt(passage, conflicts, &txn));
    Result result = passage_attempt(passage, txn);
    if (!failed(result))
        result = standby_confirm_reads(passage, txn, conflicts != NULL ? STORE_MAY_BLOCK : STORE_NEVER_BLOCK);
    if (!failed(result)) {
        result = commit(passage, txn);
        /* A standby may have become the writer meanwhile. Its commit of unknown outcome must take no detour. */
        passage->could_be_served_here &= result.kind != ERR_UNAVAILABLE;
    }
    store_end(txn_store(txn));
    if (is_over_budget(passage))
        return budget_refusal(passage);
    if (result.kind == ERR_CONFLICT && conflicts != NULL)
        txn_count_conflict(txn, conflicts);
    if (failed(result))
        budget_lift(passage); /* what another node or cell answers has limits of its own */
    else if (txn_has_effects(txn))
        consistency_stamp_reply(passage->exchange);
    return result;
}

static RESULT transact_until_settled(Passage *passage)
{
    Conflicts conflicts = {0};
    Result result = transact(passage, &conflicts);
    while (result.kind == ERR_CONFLICT)
        result = transact(passage, &conflicts);
    return result;
}

/* A standby that has lost its database can still forward. */
static bool needs_detour(const Passage *passage, Result result)
{
    return result.kind == ERR_NOT_ACTIVE ||
           (result.kind == ERR_UNAVAILABLE && passage->could_be_served_here && !passage->is_on_active_node);
}

static RESULT serve_here_or_there(Passage *passage, bool *is_answered)
{
    Result result = transact_until_settled(passage);
    while (needs_detour(passage, result) || result.kind == ERR_MOVING) {
        GUARD(result.kind == ERR_MOVING ? federation_detour(passage, is_answered)
                                        : standby_detour(passage, is_answered));
        result = *is_answered ? OK : transact_until_settled(passage);
    }
    return result;
}

static void log_completion(const Passage *passage)
{
    const Exchange *exchange = passage->exchange;
    const LogLevel level = exchange->origin.node->config->log_requests_level;
    if (level == LOG_LEVEL_OFF || !log_enabled(level))
        return;
    const Str path = str_slice(exchange->target, 0, str_find_byte(exchange->target, '?'));
    log_write(
        level, "core",
        "completed_request: duration=%lldms client_address=%.*s status_code=%d request_method=%.*s request_path=%.*s",
        (long long)((clock_monotonic() - passage->started) / MILLISECOND), STR_ARG(exchange->origin.remote_address),
        exchange->status, STR_ARG(exchange->method), STR_ARG(path));
}

static bool is_for_failed_login(const Passage *passage)
{
    const InnerPassages *inner = &passage->inner;
    return passage_login_has_failed(inner->next > 0 ? inner->items[inner->next - 1] : passage);
}

static RESULT prepare_audit(Txn *txn, void *context)
{
    Passage *passage = context;
    passage->call->request.txn = txn;
    return auditing_prepare(passage);
}

/* The attempt may have run out of memory before it had read how it is audited. */
static RESULT refuse_over_budget(Passage *passage)
{
    const Exchange *exchange = passage->exchange;
    budget_lift(passage);
    if (passage->call != NULL && !passage->is_audited)
        GUARD(txn_run(&exchange->origin.node->database, exchange->arena, prepare_audit, passage));
    return budget_refusal(passage);
}

static ExchangeState answer(Passage *passage, Result result)
{
    Exchange *exchange = passage->exchange;
    const Call *call = passage->call;
    const bool has_call = !failed(result) || call != NULL;
    if (has_call && (call->flags & ROUTE_WHILE_SEALED) == 0) /* probes would hide what clients wait for */
        metric_observe_since(request_metric, passage->started);
    const Str message = failed(result) ? str_copy(exchange->arena, str_of(error_message())) : call->error;
    if ((failed(result) ? result : call->result).kind == ERR_INTERNAL)
        log_error("core", "request %.*s failed: %.*s", STR_ARG(passage->id), STR_ARG(message));
    if (failed(result))
        reply_with_failure(exchange, result, message);
    else if (failed(call->result) && is_for_failed_login(passage))
        headers_add(exchange->arena, &exchange->reply_headers, STR("x-vault-inline-auth-failed"), STR("true"));
    log_completion(passage);
    return auditing_record_response(passage, failed(result) ? message : STR_EMPTY);
}

static bool needs_worker(Result result, bool may_block)
{
    return !may_block && (result.kind == ERR_WOULD_BLOCK || result.kind == ERR_CONFLICT ||
                          result.kind == ERR_NOT_ACTIVE || result.kind == ERR_MOVING);
}

/* For what ends before it is a request to the API, and so has no audit entry. */
static ExchangeState answer_early(Exchange *exchange, Result result)
{
    if (failed(result) && exchange->status != 0)
        exchange_refuse(exchange, exchange->status, error_message());
    else if (failed(result))
        reply_with_failure(exchange, result, str_of(error_message()));
    return EXCHANGE_ANSWERED;
}

ExchangeState pipeline_serve(Exchange *exchange, bool may_block)
{
    if (exchange->passage == NULL) {
        if (!may_block && federation_needs_worker(exchange))
            return EXCHANGE_NEEDS_WORKER;
        Result opened = cross_origin_admit(exchange, may_block);
        if (needs_worker(opened, may_block))
            return EXCHANGE_NEEDS_WORKER;
        if (!failed(opened) && exchange->status == 0)
            opened = open_passage(exchange);
        if (failed(opened) || exchange->passage == NULL)
            return answer_early(exchange, opened);
    }
    Passage *passage = exchange->passage;
    bool is_answered = false;
    Result result = OK;
    if (!is_over_budget(passage))
        result = may_block ? serve_here_or_there(passage, &is_answered) : transact(passage, NULL);
    if (is_answered) /* by the active node or another cell, which has audited it */
        return EXCHANGE_ANSWERED;
    if (!failed(result) && !is_over_budget(passage))
        reply_to_call(exchange, passage->call);
    if (needs_worker(result, may_block) || (is_over_budget(passage) && !may_block))
        return EXCHANGE_NEEDS_WORKER;
    if (is_over_budget(passage))
        result = refuse_over_budget(passage);
    budget_lift(passage);
    return answer(passage, result);
}
