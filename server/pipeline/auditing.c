#include "server/pipeline/auditing.h"

#include "api/tenancy/namespace_lookup.h"
#include "server/audit/broker.h"
#include "server/pipeline/error_text.h"
#include "server/pipeline/memory_budget.h"
#include "server/pipeline/reply.h"

#define BOTH_ENTRIES (ENTRY_REQUEST | ENTRY_RESPONSE)
#define USUAL_BATCH_SIZE 512
#define UNDONE STR("rolled back: the transaction did not commit")

static AuditEvent event_of(const Attempt *attempt)
{
    const Origin *origin = attempt->request.origin;
    return (AuditEvent){
        .request = &attempt->request,
        .path = attempt->path,
        .token = attempt->token,
        .omits_data = (attempt->flags & ROUTE_DATA_UNLOGGED) != 0,
        .headers = origin->headers,
        .remote_port = origin->remote_port,
        .is_authorised = attempt->is_authorised,
        .decision = attempt->was_judged ? &attempt->decision : NULL,
        .response = &attempt->response,
        .inline_caller = attempt->inline_caller,
        .error = error_text_for_client(attempt),
        .response_error = error_text_for_audit(attempt),
    };
}

static RESULT read_settings(const Request *request, AuditSettings *out)
{
    GUARD(audit_settings_read(request->txn, request->ns, out));
    return audit_catch_up(request->origin->services->audit, request->txn, out);
}

Result auditing_prepare(Dispatch *dispatch)
{
    const Attempt *attempt = dispatch->attempt;
    if (attempt->request.ns == NULL || (attempt->flags & ROUTE_WHILE_SEALED) != 0 || dispatch->rate.is_unaudited)
        return OK;
    GUARD(read_settings(&attempt->request, &dispatch->audit_settings));
    dispatch->is_audited = audit_is_on(attempt->request.origin->services->audit);
    return OK;
}

/* An attempt that conflicted may have recorded the request already. It is recorded again only if it now differs. */
static bool is_request_recorded(const Dispatch *dispatch)
{
    const RecordedRequest *recorded = &dispatch->recorded;
    return recorded->exists && recorded->operation == dispatch->attempt->request.operation &&
           recorded->is_authorised == dispatch->attempt->is_authorised;
}

static void note_recorded(Dispatch *dispatch)
{
    Attempt *attempt = dispatch->attempt;
    dispatch->recorded = (RecordedRequest){true, attempt->request.operation, attempt->is_authorised};
    if (dispatch->outer == NULL)
        return;
    dispatch->recorded.attempt = attempt;
    txn_retain(attempt->request.txn);
}

static void add_entries(AuditBatch *batch, const Dispatch *dispatch, const Attempt *attempt, unsigned kinds)
{
    if (kinds == 0)
        return;
    AuditEntries *entries = &batch->items[batch->count++];
    *entries = (AuditEntries){event_of(attempt), kinds};
    entries->event.parent_id = dispatch->outer != NULL ? dispatch->outer->id : STR_EMPTY;
}

static void add_unrecorded(AuditBatch *batch, const Dispatch *dispatch, unsigned kinds)
{
    const bool login_failed = dispatch_login_has_failed(dispatch);
    if (dispatch->login != NULL && (!dispatch->recorded.exists || login_failed))
        add_entries(batch, dispatch, dispatch->login, BOTH_ENTRIES);
    /* The request that a failed inline login carried was never made, but one that was recorded needs its end. */
    if (!login_failed || dispatch->recorded.exists)
        add_entries(batch, dispatch, dispatch->attempt,
                    is_request_recorded(dispatch) ? kinds & ~(unsigned)ENTRY_REQUEST : kinds);
}

/* With room for a call and a login of the passage, and of each inner one. */
static RESULT new_batch(const Dispatch *dispatch, Arena *scratch, AuditBatch *out)
{
    ENSURE_ALLOCATED(scratch);
    AuditEntries *items = ARENA_ARRAY(scratch, AuditEntries, 2 * (1 + dispatch->inner.count));
    ENSURE_ALLOCATED(items);
    *out = (AuditBatch){dispatch->audit_settings, items, 0};
    return OK;
}

/* Nothing follows from a failed login, so its entries can wait for the reply. */
static bool needs_request_entry(const Dispatch *dispatch)
{
    return dispatch->attempt != NULL && dispatch->is_audited && !is_request_recorded(dispatch) &&
           !dispatch_login_has_failed(dispatch);
}

Result auditing_record_request(Dispatch *dispatch)
{
    if (!dispatch->is_audited)
        return OK;
    const Subrequests *inner = &dispatch->inner;
    AuditBatch batch;
    SCOPED(arena_free) Arena *scratch = arena_new_beside(dispatch->exchange->arena, USUAL_BATCH_SIZE);
    GUARD(new_batch(dispatch, scratch, &batch));
    if (!is_request_recorded(dispatch))
        add_unrecorded(&batch, dispatch, ENTRY_REQUEST);
    for (size_t i = 0; i < inner->count; i++) {
        if (needs_request_entry(inner->items[i]))
            add_unrecorded(&batch, inner->items[i], ENTRY_REQUEST);
    }
    if (batch.count == 0)
        return OK;
    const HttpExchange *exchange = dispatch->exchange;
    GUARD(txn_require_blocking(dispatch->attempt->request.txn));
    const Result recorded = audit_record_and_wait(exchange->origin.services->audit, scratch, &batch);
    dispatch->is_audited = !failed(recorded); /* waiting for the same devices again would only delay the refusal */
    GUARD(recorded);
    note_recorded(dispatch);
    for (size_t i = 0; i < inner->count; i++) {
        if (needs_request_entry(inner->items[i]))
            note_recorded(inner->items[i]);
    }
    return OK;
}

static void mark_as_failed(Attempt *attempt, Str error)
{
    attempt->result = (Result){ERR_UNAVAILABLE}; /* the handler's own failure no longer counts */
    attempt->error = error;
    attempt->response = (Response){0};
}

/* One that only an earlier attempt made has a request entry perhaps, which needs its end. */
static void add_inner_ending(AuditBatch *batch, Dispatch *dispatch, bool is_undone)
{
    if (dispatch->attempt == NULL || !dispatch->is_audited) {
        if (!dispatch->recorded.exists)
            return;
        dispatch->attempt = dispatch->recorded.attempt;
        dispatch->login = NULL;
        is_undone = true;
    }
    if (is_undone && dispatch->attempt->error.len == 0)
        mark_as_failed(dispatch->attempt, UNDONE);
    add_unrecorded(batch, dispatch, BOTH_ENTRIES);
}

static void withhold_reply(HttpExchange *exchange)
{
    reply_with_failure(exchange, (Result){ERR_INTERNAL}, STR(AUDIT_FAILURE));
}

static void release_reply(void *context, bool is_recorded)
{
    HttpExchange *exchange = context;
    if (!is_recorded)
        withhold_reply(exchange);
    exchange->on_answered(exchange);
}

/* The entries have a budget of their own, so that a request which has used up its own is still recorded. */
static AuditOutcome record_ending(Dispatch *dispatch, Str error, bool *is_too_large)
{
    if (error.len > 0)
        mark_as_failed(dispatch->attempt, error);
    HttpExchange *exchange = dispatch->exchange;
    Budget budget = {.limit = budget_allowance(dispatch)};
    SCOPED(arena_free) Arena *scratch = arena_new(USUAL_BATCH_SIZE);
    AuditBatch batch;
    if (failed(new_batch(dispatch, scratch, &batch)))
        return AUDIT_FAILED;
    arena_set_budget(scratch, &budget);
    add_unrecorded(&batch, dispatch, BOTH_ENTRIES);
    for (size_t i = 0; i < dispatch->inner.count; i++)
        add_inner_ending(&batch, dispatch->inner.items[i], error.len > 0 || dispatch->inner.are_undone);
    if (failed(arena_check(exchange->arena)))
        return AUDIT_FAILED;
    const AuditOutcome outcome =
        audit_record(exchange->origin.services->audit, scratch, &batch, release_reply, exchange);
    *is_too_large = budget.is_exceeded;
    return outcome;
}

static void omit_data(const Dispatch *dispatch)
{
    if (dispatch->attempt != NULL)
        dispatch->attempt->flags |= ROUTE_DATA_UNLOGGED;
    if (dispatch->login != NULL)
        dispatch->login->flags |= ROUTE_DATA_UNLOGGED;
}

/* What cannot be recorded for its size is refused, and the refusal is recorded without the data. */
static AuditOutcome record_as_too_large(Dispatch *dispatch)
{
    const Result refusal = budget_refusal(dispatch);
    const Str message = str_copy(dispatch->exchange->arena, str_of(error_message()));
    reply_with_failure(dispatch->exchange, refusal, message);
    omit_data(dispatch);
    for (size_t i = 0; i < dispatch->inner.count; i++)
        omit_data(dispatch->inner.items[i]);
    return record_ending(dispatch, message, &(bool){false});
}

ExchangeState auditing_record_response(Dispatch *dispatch, Str error)
{
    if (!dispatch->is_audited)
        return EXCHANGE_ANSWERED;
    bool is_too_large = false;
    AuditOutcome outcome = record_ending(dispatch, error, &is_too_large);
    if (outcome == AUDIT_FAILED && is_too_large && !dispatch->has_committed)
        outcome = record_as_too_large(dispatch);
    if (outcome == AUDIT_FAILED)
        withhold_reply(dispatch->exchange);
    return outcome == AUDIT_PENDING ? EXCHANGE_PENDING : EXCHANGE_ANSWERED;
}

Result auditing_record_internal_request(const Attempt *attempt)
{
    const AuditEvent event = event_of(attempt);
    return audit_record_after_commit(attempt->request.origin->services->audit, &event);
}
