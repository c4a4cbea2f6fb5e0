#include "server/pipeline/auditing.h"

#include "server/audit/record.h"
#include "server/pipeline/reply.h"

#define BOTH_ENTRIES (ENTRY_REQUEST | ENTRY_RESPONSE)

typedef struct {
    Audit *audit;
    Arena *arena;
    AuditBatch batch;
} OwnCallEntries;

static AuditEvent event_of(const Call *call)
{
    const Origin *origin = call->request.origin;
    return (AuditEvent){
        .request = &call->request,
        .path = call->path,
        .token = call->token,
        .headers = origin->headers,
        .remote_port = origin->remote_port,
        .is_authorised = call->is_authorised,
        .decision = call->was_judged ? &call->decision : NULL,
        .response = &call->response,
        .inline_caller = call->inline_caller,
        .error = call->error,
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
    const Call *recorded = passage->recorded_call;
    return recorded != NULL && recorded->request.operation == passage->call->request.operation &&
           recorded->is_authorised == passage->call->is_authorised;
}

static AuditBatch unrecorded_entries(const Passage *passage, unsigned kinds)
{
    AuditBatch batch = {.settings = passage->audit_settings};
    const Call *login = passage->login;
    const bool login_failed = login != NULL && failed(login->result);
    if (login != NULL && (passage->recorded_call == NULL || login_failed))
        batch.items[batch.count++] = (AuditEntries){event_of(login), BOTH_ENTRIES};
    /* The request that a failed inline login carried was never made, but one that was recorded needs its end. */
    if (!login_failed || passage->recorded_call != NULL)
        batch.items[batch.count++] = (AuditEntries){
            event_of(passage->call), is_request_recorded(passage) ? kinds & ~(unsigned)ENTRY_REQUEST : kinds};
    return batch;
}

Result auditing_record_request(Passage *passage)
{
    if (!passage->is_audited || is_request_recorded(passage))
        return OK;
    const Exchange *exchange = passage->exchange;
    GUARD(txn_require_blocking(passage->call->request.txn));
    const AuditBatch batch = unrecorded_entries(passage, ENTRY_REQUEST);
    const Result recorded = audit_record_and_wait(exchange->origin.node->audit, exchange->arena, &batch);
    passage->recorded_call = failed(recorded) ? passage->recorded_call : passage->call;
    passage->is_audited = !failed(recorded); /* waiting for the same devices again would only delay the refusal */
    return recorded;
}

static void release_reply(void *context, bool is_recorded)
{
    Exchange *exchange = context;
    if (!is_recorded)
        reply_with_failure(exchange, (Result){ERR_INTERNAL}, STR(AUDIT_FAILURE));
    exchange->on_answered(exchange);
}

ExchangeState auditing_record_response(Passage *passage, Str error)
{
    if (!passage->is_audited)
        return EXCHANGE_ANSWERED;
    if (error.len > 0) {
        passage->call->error = error;
        passage->call->response = (Response){0};
    }
    Exchange *exchange = passage->exchange;
    const AuditBatch batch = unrecorded_entries(passage, BOTH_ENTRIES);
    audit_record(exchange->origin.node->audit, exchange->arena, &batch, release_reply, exchange);
    return EXCHANGE_PENDING;
}

static void record_own_call(void *context)
{
    const OwnCallEntries *entries = context;
    audit_record(entries->audit, entries->arena, &entries->batch, NULL, NULL);
}

Result auditing_record_own_call(const Call *call)
{
    const Request *request = &call->request;
    Audit *audit = request->origin->node->audit;
    if (request->ns == NULL || !audit_is_on(audit))
        return OK;
    OwnCallEntries *entries = ARENA_NEW(request->arena, OwnCallEntries);
    ENSURE_ALLOCATED(entries);
    *entries = (OwnCallEntries){audit, request->arena, {.items = {{event_of(call), BOTH_ENTRIES}}, .count = 1}};
    GUARD(audit_settings_read(request->txn, request->ns, &entries->batch.settings));
    return txn_after_commit(request->txn, record_own_call, entries);
}
