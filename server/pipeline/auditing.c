#include "server/pipeline/auditing.h"

#include "api/tenancy/namespace_lookup.h"
#include "server/audit/broker.h"
#include "server/pipeline/dispatch.h"
#include "server/pipeline/error_text.h"
#include "server/pipeline/reply.h"

#define BOTH_ENTRIES (ENTRY_REQUEST | ENTRY_RESPONSE)
#define USUAL_BATCH_SIZE 512
#define UNDONE STR("rolled back: the transaction did not commit")

/* An attempt that conflicted may have recorded the request entry already.
 *
 *   NONE     -> RECORDED   auditing_record_request
 *   RECORDED -> OUTDATED   a later attempt differs in its operation, or in whether it is authorised
 *   OUTDATED -> RECORDED   auditing_record_request records it again */
typedef enum {
    REQUEST_ENTRY_NONE,
    REQUEST_ENTRY_RECORDED,
    REQUEST_ENTRY_OUTDATED,
} RequestEntryState;

static AuditEvent event_of(const Attempt *attempt)
{
    const Origin *origin = attempt->request.origin;
    return (AuditEvent){
        .request = &attempt->request,
        .path = attempt->path,
        .token = attempt->request.sent.token,
        .omits_data = (attempt->flags & ROUTE_DATA_UNLOGGED) != 0,
        .headers = origin->headers,
        .remote_port = origin->remote_port,
        .is_authorised = attempt->is_authorised,
        .decision = attempt->has_decision ? &attempt->decision : NULL,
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

void auditing_begin_attempt(AuditingState *auditing)
{
    auditing->mode = AUDITING_OFF;
}

bool auditing_is_on(const Dispatch *dispatch)
{
    return dispatch->auditing.mode == AUDITING_ON;
}

Result auditing_prepare(Dispatch *dispatch)
{
    const Attempt *attempt = dispatch->attempt;
    if (attempt->request.ns == NULL || (attempt->flags & ROUTE_WHILE_SEALED) != 0 || dispatch->rate.is_unaudited)
        return OK;
    GUARD(read_settings(&attempt->request, &dispatch->auditing.settings));
    dispatch->auditing.mode = audit_is_on(attempt->request.origin->services->audit) ? AUDITING_ON : AUDITING_OFF;
    return OK;
}

static RequestEntryState request_entry_state(const Dispatch *dispatch)
{
    const RecordedRequest *recorded = &dispatch->auditing.recorded;
    if (!recorded->exists)
        return REQUEST_ENTRY_NONE;
    const Attempt *attempt = dispatch->attempt;
    const bool is_same =
        recorded->operation == attempt->request.operation && recorded->is_authorised == attempt->is_authorised;
    return is_same ? REQUEST_ENTRY_RECORDED : REQUEST_ENTRY_OUTDATED;
}

static void note_recorded(Dispatch *dispatch)
{
    Attempt *attempt = dispatch->attempt;
    dispatch->auditing.recorded = (RecordedRequest){true, attempt->request.operation, attempt->is_authorised};
    if (dispatch->child.parent == NULL)
        return;
    dispatch->auditing.recorded.attempt = attempt;
    txn_retain(attempt->request.txn);
}

static void add_entries(AuditBatch *batch, const Dispatch *dispatch, const Attempt *attempt, unsigned kinds)
{
    if (kinds == 0)
        return;
    AuditEntries *entries = &batch->items[batch->count++];
    *entries = (AuditEntries){event_of(attempt), kinds};
    entries->event.parent_id = dispatch->child.parent != NULL ? dispatch->child.parent->parsed.id : STR_EMPTY;
}

static void add_unrecorded(AuditBatch *batch, const Dispatch *dispatch, unsigned kinds)
{
    const RequestEntryState entry = request_entry_state(dispatch);
    const bool login_failed = inline_login_has_failed(&dispatch->login);
    if (dispatch->login.attempt != NULL && (entry == REQUEST_ENTRY_NONE || login_failed))
        add_entries(batch, dispatch, dispatch->login.attempt, BOTH_ENTRIES);
    /* After a failed inline login the request itself was never made. But if an earlier attempt recorded its request
     * entry, that still needs a response entry. */
    if (login_failed && entry == REQUEST_ENTRY_NONE)
        return;
    add_entries(batch, dispatch, dispatch->attempt,
                entry == REQUEST_ENTRY_RECORDED ? kinds & ~(unsigned)ENTRY_REQUEST : kinds);
}

/* The batch has room for the request and its inline login, and the same for each subrequest. */
static RESULT new_batch(const Dispatch *dispatch, Arena *scratch, AuditBatch *out)
{
    ENSURE_ALLOCATED(scratch);
    AuditEntries *items = ARENA_ARRAY(scratch, AuditEntries, 2 * (1 + dispatch->subrequests.count));
    ENSURE_ALLOCATED(items);
    *out = (AuditBatch){dispatch->auditing.settings, items, 0};
    return OK;
}

/* A failed login has no effects, so its entries can wait for the reply. */
static bool needs_request_entry(const Dispatch *dispatch)
{
    return dispatch->attempt != NULL && auditing_is_on(dispatch) &&
           request_entry_state(dispatch) != REQUEST_ENTRY_RECORDED && !inline_login_has_failed(&dispatch->login);
}

Result auditing_record_request(Dispatch *dispatch)
{
    if (!auditing_is_on(dispatch))
        return OK;
    const Subrequests *subrequests = &dispatch->subrequests;
    AuditBatch batch;
    SCOPED(arena_free) Arena *scratch = arena_new_beside(dispatch->exchange->arena, USUAL_BATCH_SIZE);
    GUARD(new_batch(dispatch, scratch, &batch));
    if (request_entry_state(dispatch) != REQUEST_ENTRY_RECORDED)
        add_unrecorded(&batch, dispatch, ENTRY_REQUEST);
    for (size_t i = 0; i < subrequests->count; i++) {
        if (needs_request_entry(subrequests->items[i]))
            add_unrecorded(&batch, subrequests->items[i], ENTRY_REQUEST);
    }
    if (batch.count == 0)
        return OK;
    const HttpExchange *exchange = dispatch->exchange;
    GUARD(txn_require_blocking(dispatch->attempt->request.txn));
    const Result recorded = audit_record_and_wait(exchange->origin.services->audit, scratch, &batch);
    if (failed(recorded))
        dispatch->auditing.mode = AUDITING_FAILED;
    GUARD(recorded);
    note_recorded(dispatch);
    for (size_t i = 0; i < subrequests->count; i++) {
        if (needs_request_entry(subrequests->items[i]))
            note_recorded(subrequests->items[i]);
    }
    return OK;
}

static void mark_as_failed(Attempt *attempt, Str error)
{
    attempt->result = (Result){ERR_UNAVAILABLE}; /* the handler's own failure no longer counts */
    attempt->error = error;
    attempt->response = (Response){0};
}

/* A subrequest that only an earlier attempt made may have a request entry, which then needs a response entry. */
static void add_subrequest_response(AuditBatch *batch, Dispatch *dispatch, bool is_undone)
{
    if (dispatch->attempt == NULL || !auditing_is_on(dispatch)) {
        if (!dispatch->auditing.recorded.exists)
            return;
        dispatch->attempt = dispatch->auditing.recorded.attempt;
        dispatch->login.attempt = NULL;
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
static AuditOutcome record_response(Dispatch *dispatch, Str error, bool *is_too_large)
{
    if (error.len > 0)
        mark_as_failed(dispatch->attempt, error);
    HttpExchange *exchange = dispatch->exchange;
    Budget budget = {.limit = memory_budget_allowance(dispatch)};
    SCOPED(arena_free) Arena *scratch = arena_new(USUAL_BATCH_SIZE);
    AuditBatch batch;
    if (failed(new_batch(dispatch, scratch, &batch)))
        return AUDIT_FAILED;
    arena_set_budget(scratch, &budget);
    add_unrecorded(&batch, dispatch, BOTH_ENTRIES);
    for (size_t i = 0; i < dispatch->subrequests.count; i++)
        add_subrequest_response(&batch, dispatch->subrequests.items[i],
                                error.len > 0 || dispatch->subrequests.are_undone);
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
    if (dispatch->login.attempt != NULL)
        dispatch->login.attempt->flags |= ROUTE_DATA_UNLOGGED;
}

/* A request whose entries are too large to record is refused, and the refusal is recorded without the data. */
static AuditOutcome record_as_too_large(Dispatch *dispatch)
{
    const Result refusal = memory_budget_refusal(dispatch);
    const Str message = str_copy(dispatch->exchange->arena, str_of(error_message()));
    reply_with_failure(dispatch->exchange, refusal, message);
    omit_data(dispatch);
    for (size_t i = 0; i < dispatch->subrequests.count; i++)
        omit_data(dispatch->subrequests.items[i]);
    return record_response(dispatch, message, &(bool){false});
}

ExchangeState auditing_record_response(Dispatch *dispatch, Str error)
{
    if (!auditing_is_on(dispatch))
        return EXCHANGE_ANSWERED;
    bool is_too_large = false;
    AuditOutcome outcome = record_response(dispatch, error, &is_too_large);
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
