#include "server/pipeline/auditing.h"

#include "api/tenancy/namespace_lookup.h"
#include "server/audit/broker.h"
#include "server/pipeline/error_text.h"
#include "server/pipeline/memory_budget.h"
#include "server/pipeline/reply.h"

#define BOTH_ENTRIES (ENTRY_REQUEST | ENTRY_RESPONSE)
#define USUAL_BATCH_SIZE 512
#define UNDONE STR("rolled back: the transaction did not commit")

typedef struct {
    Audit *audit;
    Arena *arena;
    AuditSettings settings;
    AuditEntries call;
} OwnCallEntries;

static AuditEvent event_of(const Call *call)
{
    const Origin *origin = call->request.origin;
    return (AuditEvent){
        .request = &call->request,
        .path = call->path,
        .token = call->token,
        .omits_data = (call->flags & ROUTE_DATA_UNLOGGED) != 0,
        .headers = origin->headers,
        .remote_port = origin->remote_port,
        .is_authorised = call->is_authorised,
        .decision = call->was_judged ? &call->decision : NULL,
        .response = &call->response,
        .inline_caller = call->inline_caller,
        .error = error_text_for_client(call),
        .response_error = error_text_for_audit(call),
    };
}

static RESULT read_settings(const Request *request, AuditSettings *out)
{
    GUARD(audit_settings_read(request->txn, request->ns, out));
    return audit_catch_up(request->origin->node->audit, request->txn, out);
}

Result auditing_prepare(Passage *passage)
{
    const Call *call = passage->call;
    if (call->request.ns == NULL || (call->flags & ROUTE_WHILE_SEALED) != 0 || passage->rate.is_unaudited)
        return OK;
    GUARD(read_settings(&call->request, &passage->audit_settings));
    passage->is_audited = audit_is_on(call->request.origin->node->audit);
    return OK;
}

/* An attempt that conflicted may have recorded the request already. It is recorded again only if it now differs. */
static bool is_request_recorded(const Passage *passage)
{
    const RecordedRequest *recorded = &passage->recorded;
    return recorded->exists && recorded->operation == passage->call->request.operation &&
           recorded->is_authorised == passage->call->is_authorised;
}

static void note_recorded(Passage *passage)
{
    Call *call = passage->call;
    passage->recorded = (RecordedRequest){true, call->request.operation, call->is_authorised};
    if (passage->outer == NULL)
        return;
    passage->recorded.call = call;
    txn_retain(call->request.txn);
}

static void add_entries(AuditBatch *batch, const Passage *passage, const Call *call, unsigned kinds)
{
    if (kinds == 0)
        return;
    AuditEntries *entries = &batch->items[batch->count++];
    *entries = (AuditEntries){event_of(call), kinds};
    entries->event.parent_id = passage->outer != NULL ? passage->outer->id : STR_EMPTY;
}

static void add_unrecorded(AuditBatch *batch, const Passage *passage, unsigned kinds)
{
    const bool login_failed = passage_login_has_failed(passage);
    if (passage->login != NULL && (!passage->recorded.exists || login_failed))
        add_entries(batch, passage, passage->login, BOTH_ENTRIES);
    /* The request that a failed inline login carried was never made, but one that was recorded needs its end. */
    if (!login_failed || passage->recorded.exists)
        add_entries(batch, passage, passage->call,
                    is_request_recorded(passage) ? kinds & ~(unsigned)ENTRY_REQUEST : kinds);
}

/* With room for a call and a login of the passage, and of each inner one. */
static RESULT new_batch(const Passage *passage, Arena *scratch, AuditBatch *out)
{
    ENSURE_ALLOCATED(scratch);
    AuditEntries *items = ARENA_ARRAY(scratch, AuditEntries, 2 * (1 + passage->inner.count));
    ENSURE_ALLOCATED(items);
    *out = (AuditBatch){passage->audit_settings, items, 0};
    return OK;
}

/* Nothing follows from a failed login, so its entries can wait for the reply. */
static bool needs_request_entry(const Passage *passage)
{
    return passage->call != NULL && passage->is_audited && !is_request_recorded(passage) &&
           !passage_login_has_failed(passage);
}

Result auditing_record_request(Passage *passage)
{
    if (!passage->is_audited)
        return OK;
    const InnerPassages *inner = &passage->inner;
    AuditBatch batch;
    SCOPED(arena_free) Arena *scratch = arena_new_beside(passage->exchange->arena, USUAL_BATCH_SIZE);
    GUARD(new_batch(passage, scratch, &batch));
    if (!is_request_recorded(passage))
        add_unrecorded(&batch, passage, ENTRY_REQUEST);
    for (size_t i = 0; i < inner->count; i++) {
        if (needs_request_entry(inner->items[i]))
            add_unrecorded(&batch, inner->items[i], ENTRY_REQUEST);
    }
    if (batch.count == 0)
        return OK;
    const Exchange *exchange = passage->exchange;
    GUARD(txn_require_blocking(passage->call->request.txn));
    const Result recorded = audit_record_and_wait(exchange->origin.node->audit, scratch, &batch);
    passage->is_audited = !failed(recorded); /* waiting for the same devices again would only delay the refusal */
    GUARD(recorded);
    note_recorded(passage);
    for (size_t i = 0; i < inner->count; i++) {
        if (needs_request_entry(inner->items[i]))
            note_recorded(inner->items[i]);
    }
    return OK;
}

static void mark_as_failed(Call *call, Str error)
{
    call->result = (Result){ERR_UNAVAILABLE}; /* the handler's own failure no longer counts */
    call->error = error;
    call->response = (Response){0};
}

/* One that only an earlier attempt made has a request entry perhaps, which needs its end. */
static void add_inner_ending(AuditBatch *batch, Passage *passage, bool is_undone)
{
    if (passage->call == NULL || !passage->is_audited) {
        if (!passage->recorded.exists)
            return;
        passage->call = passage->recorded.call;
        passage->login = NULL;
        is_undone = true;
    }
    if (is_undone && passage->call->error.len == 0)
        mark_as_failed(passage->call, UNDONE);
    add_unrecorded(batch, passage, BOTH_ENTRIES);
}

static void withhold_reply(Exchange *exchange)
{
    reply_with_failure(exchange, (Result){ERR_INTERNAL}, STR(AUDIT_FAILURE));
}

static void release_reply(void *context, bool is_recorded)
{
    Exchange *exchange = context;
    if (!is_recorded)
        withhold_reply(exchange);
    exchange->on_answered(exchange);
}

/* The entries have a budget of their own, so that a request which has used up its own is still recorded. */
static AuditOutcome record_ending(Passage *passage, Str error, bool *is_too_large)
{
    if (error.len > 0)
        mark_as_failed(passage->call, error);
    Exchange *exchange = passage->exchange;
    Budget budget = {.limit = budget_allowance(passage)};
    SCOPED(arena_free) Arena *scratch = arena_new(USUAL_BATCH_SIZE);
    AuditBatch batch;
    if (failed(new_batch(passage, scratch, &batch)))
        return AUDIT_FAILED;
    arena_set_budget(scratch, &budget);
    add_unrecorded(&batch, passage, BOTH_ENTRIES);
    for (size_t i = 0; i < passage->inner.count; i++)
        add_inner_ending(&batch, passage->inner.items[i], error.len > 0 || passage->inner.are_undone);
    if (failed(arena_check(exchange->arena)))
        return AUDIT_FAILED;
    const AuditOutcome outcome = audit_record(exchange->origin.node->audit, scratch, &batch, release_reply, exchange);
    *is_too_large = budget.is_exceeded;
    return outcome;
}

static void omit_data(const Passage *passage)
{
    if (passage->call != NULL)
        passage->call->flags |= ROUTE_DATA_UNLOGGED;
    if (passage->login != NULL)
        passage->login->flags |= ROUTE_DATA_UNLOGGED;
}

/* What cannot be recorded for its size is refused, and the refusal is recorded without the data. */
static AuditOutcome record_as_too_large(Passage *passage)
{
    const Result refusal = budget_refusal(passage);
    const Str message = str_copy(passage->exchange->arena, str_of(error_message()));
    reply_with_failure(passage->exchange, refusal, message);
    omit_data(passage);
    for (size_t i = 0; i < passage->inner.count; i++)
        omit_data(passage->inner.items[i]);
    return record_ending(passage, message, &(bool){false});
}

ExchangeState auditing_record_response(Passage *passage, Str error)
{
    if (!passage->is_audited)
        return EXCHANGE_ANSWERED;
    bool is_too_large = false;
    AuditOutcome outcome = record_ending(passage, error, &is_too_large);
    if (outcome == AUDIT_FAILED && is_too_large && !passage->has_committed)
        outcome = record_as_too_large(passage);
    if (outcome == AUDIT_FAILED)
        withhold_reply(passage->exchange);
    return outcome == AUDIT_PENDING ? EXCHANGE_PENDING : EXCHANGE_ANSWERED;
}

static void record_own_call(void *context)
{
    OwnCallEntries *entries = context;
    audit_record(entries->audit, entries->arena, &(AuditBatch){entries->settings, &entries->call, 1}, NULL, NULL);
}

Result auditing_record_own_call(const Call *call)
{
    const Request *request = &call->request;
    Audit *audit = request->origin->node->audit;
    if (request->ns == NULL || !audit_is_on(audit))
        return OK;
    OwnCallEntries *entries = ARENA_NEW(request->arena, OwnCallEntries);
    ENSURE_ALLOCATED(entries);
    *entries = (OwnCallEntries){audit, request->arena, .call = {event_of(call), BOTH_ENTRIES}};
    GUARD(audit_settings_read(request->txn, request->ns, &entries->settings));
    return txn_after_commit(request->txn, record_own_call, entries);
}

Result auditing_record_own_step(Node *node, Txn *txn, Str path, const Json *data)
{
    Origin *origin = ARENA_NEW(txn_arena(txn), Origin);
    ENSURE_ALLOCATED(origin);
    origin->node = node;
    Str id;
    Call *call = NULL;
    GUARD(random_uuid(txn_arena(txn), &id));
    GUARD(call_new(origin, txn, &(Ask){.operation = OP_UPDATE, .data = data}, id, &call));
    call->path = path;
    call->is_authorised = true;
    GUARD(namespace_root(txn, &call->request.ns));
    return auditing_record_own_call(call);
}
