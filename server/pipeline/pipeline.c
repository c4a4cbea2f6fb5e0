/* Runs a request's transaction until it has an outcome, and answers with that. */
#include "base/log.h"
#include "base/metrics.h"
#include "server/pipeline/auditing.h"
#include "server/pipeline/cross_origin.h"
#include "server/pipeline/federation.h"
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
    const Str namespace_header = headers_get(exchange->origin.headers, "x-vault-namespace");
    if (namespace_header.len > 0)
        headers_add(exchange->arena, &exchange->reply_headers, STR("x-vault-namespace"), namespace_header);
    GUARD(federation_admit(passage));
    GUARD(ask_decode(exchange, &passage->ask));
    GUARD(consistency_decode(exchange, &passage->consistency));
    return random_uuid(exchange->arena, &passage->id);
}

/* `conflicts` is NULL on an event loop. */
static RESULT transact(Passage *passage, Conflicts *conflicts)
{
    Exchange *exchange = passage->exchange;
    standby_assess(passage);
    Txn *txn = NULL;
    const Database *database = &exchange->origin.node->database;
    GUARD(conflicts != NULL ? txn_begin_after(database, exchange->arena, *conflicts, &txn)
                            : txn_begin(database, exchange->arena, STORE_NEVER_BLOCK, &txn));
    Result result = passage_attempt(passage, txn);
    if (!failed(result))
        result = standby_confirm_reads(passage, txn, conflicts != NULL ? STORE_MAY_BLOCK : STORE_NEVER_BLOCK);
    if (!failed(result)) {
        result = txn_commit(txn);
        /* A standby may have become the writer meanwhile. Its commit of unknown outcome must take no detour. */
        passage->could_be_served_here &= result.kind != ERR_UNAVAILABLE;
    }
    store_end(txn_store(txn));
    if (result.kind == ERR_CONFLICT && conflicts != NULL)
        txn_count_conflict(txn, conflicts);
    if (!failed(result) && txn_has_effects(txn))
        consistency_stamp_reply(exchange);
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

static ExchangeState answer(Passage *passage, Result result)
{
    Exchange *exchange = passage->exchange;
    const Call *call = passage->call;
    if (call != NULL && (call->flags & ROUTE_WHILE_SEALED) == 0) /* probes would hide what clients wait for */
        metric_observe_since(request_metric, passage->started);
    const Str message = failed(result) ? str_copy(exchange->arena, str_of(error_message())) : call->error;
    if ((failed(result) ? result : call->result).kind == ERR_INTERNAL)
        log_error("core", "request %.*s failed: %.*s", STR_ARG(passage->id), STR_ARG(message));
    if (failed(result)) {
        reply_with_failure(exchange, result, message);
    } else {
        if (failed(call->result) && is_for_failed_login(passage))
            headers_add(exchange->arena, &exchange->reply_headers, STR("x-vault-inline-auth-failed"), STR("true"));
        reply_to_call(exchange, call);
    }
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
    const Result result = may_block ? serve_here_or_there(passage, &is_answered) : transact(passage, NULL);
    if (is_answered) /* by the active node or another cell, which has audited it */
        return EXCHANGE_ANSWERED;
    return needs_worker(result, may_block) ? EXCHANGE_NEEDS_WORKER : answer(passage, result);
}
