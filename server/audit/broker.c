#include "server/audit/broker.h"

#include <stdlib.h>

#include "server/audit/devices.h"

#define USUAL_BATCH_SIZE 6000

DEFINE_METRIC(request_failures, METRIC_COUNTER, "audit.log_request_failure")
DEFINE_METRIC(response_failures, METRIC_COUNTER, "audit.log_response_failure")
DEFINE_METRIC(request_times, METRIC_SUMMARY, "audit.log_request")
DEFINE_METRIC(response_times, METRIC_SUMMARY, "audit.log_response")

typedef struct Ticket Ticket;

/* One device's part in a ticket. */
typedef struct {
    Ticket *ticket;
    bool is_awaited;
    bool is_required;
    Metric *request_failures;
    Metric *response_failures;
} Stub;

/* Gathers the devices' reports on one batch. It outlives the request if a stalled device is not waited for. */
struct Ticket {
    pthread_mutex_t mutex;
    DeliveryReport done;
    void *context;
    unsigned kinds;
    Duration start;
    size_t unreported; /* both count the sender too, until it has sent all */
    size_t awaited;
    bool is_recorded;
    bool is_spoilt; /* by a required device */
    bool is_decided;
    Stub stubs[];
};

typedef struct {
    pthread_mutex_t mutex;
    pthread_cond_t decided;
    bool is_decided;
    bool is_recorded;
} Waiter;

static void count_failure(unsigned kinds, Metric *of_requests, Metric *of_responses)
{
    metric_add(of_requests, (kinds & ENTRY_REQUEST) != 0);
    metric_add(of_responses, (kinds & ENTRY_RESPONSE) != 0);
}

/* The report that decides the ticket gets the outcome. */
static AuditOutcome count_report(const Stub *stub, bool is_recorded)
{
    Ticket *ticket = stub->ticket;
    if (!is_recorded)
        count_failure(ticket->kinds, stub->request_failures, stub->response_failures);

    pthread_mutex_lock(&ticket->mutex);
    ticket->awaited -= stub->is_awaited;
    ticket->is_recorded |= is_recorded;
    ticket->is_spoilt |= stub->is_required && !is_recorded;
    const bool is_last = --ticket->unreported == 0;
    const bool decides =
        !ticket->is_decided && (is_last || (ticket->awaited == 0 && (ticket->is_recorded || ticket->is_spoilt)));
    ticket->is_decided |= decides;
    const Ticket seen = *ticket;
    pthread_mutex_unlock(&ticket->mutex);
    if (is_last)
        free(ticket);
    if (!decides)
        return AUDIT_PENDING;

    const bool counts = seen.is_recorded && !seen.is_spoilt;
    if (!counts)
        count_failure(seen.kinds, request_failures, response_failures);
    if ((seen.kinds & ENTRY_REQUEST) != 0)
        metric_observe_since(request_times, seen.start);
    if ((seen.kinds & ENTRY_RESPONSE) != 0)
        metric_observe_since(response_times, seen.start);
    return counts ? AUDIT_RECORDED : AUDIT_FAILED;
}

static void take_report(void *context, bool is_recorded)
{
    const Stub *stub = context;
    const DeliveryReport done = stub->ticket->done;
    void *waiter = stub->ticket->context;
    const AuditOutcome outcome = count_report(stub, is_recorded);
    if (outcome != AUDIT_PENDING && done != NULL)
        done(waiter, outcome == AUDIT_RECORDED);
}

static RESULT render(Arena *arena, const Device *device, const AuditBatch *batch, Str *out)
{
    EntryStyle style = {.format = &device->format, .audited_headers = batch->settings.headers};
    GUARD(audit_settings_hmac(&batch->settings, device->path, &style.hmac));
    Buf lines = buf_new(arena);
    if (!buf_reserve(&lines, USUAL_BATCH_SIZE))
        return OUT_OF_MEMORY;
    for (size_t i = 0; i < batch->count; i++)
        GUARD(entry_write(&lines, &style, &batch->items[i].event, batch->items[i].kinds));
    *out = buf_str(&lines);
    return OK;
}

static const Device *device_at(const Audit *audit, size_t index)
{
    const size_t configured = audit->configured.count;
    return index < configured ? audit->configured.items[index] : audit->stored.items[index - configured];
}

/* Returns the sender's own stub, to be reported once the lock is let go; or NULL. */
static Stub *send_to_all(Audit *audit, Arena *arena, const AuditBatch *batch, const Ticket *blank)
{
    HOLD_READ_LOCK(&audit->lock);
    const size_t count = audit->configured.count + audit->stored.count;
    Ticket *ticket = malloc(sizeof *ticket + (count + 1) * sizeof(Stub));
    if (ticket == NULL)
        return NULL;
    *ticket = *blank;
    pthread_mutex_init(&ticket->mutex, NULL);
    ticket->is_recorded = !audit->is_wanted; /* the last device has just been disabled */
    ticket->is_spoilt = audit->lacks_required;
    ticket->unreported = count + 1;
    ticket->awaited = 1;
    ticket->stubs[count] = (Stub){.ticket = ticket, .is_awaited = true};
    for (size_t i = 0; i < count; i++) {
        const Device *device = device_at(audit, i);
        const bool is_awaited = device->is_required || !device_queue_is_stalled(device->device_queue);
        ticket->stubs[i] =
            (Stub){ticket, is_awaited, device->is_required, device->request_failures, device->response_failures};
        ticket->awaited += is_awaited;
    }
    for (size_t i = 0; i < count; i++) {
        SCOPED(arena_free) Arena *scratch = arena_new_beside(arena, 2 * (size_t)USUAL_BATCH_SIZE);
        Str lines;
        if (scratch == NULL || failed(render(scratch, device_at(audit, i), batch, &lines)))
            take_report(&ticket->stubs[i], false);
        else
            device_queue_send(device_at(audit, i)->device_queue, lines, take_report, &ticket->stubs[i]);
    }
    return &ticket->stubs[count];
}

bool audit_is_on(const Audit *audit)
{
    return audit->is_wanted;
}

AuditOutcome audit_record(Audit *audit, Arena *arena, const AuditBatch *batch, DeliveryReport done, void *context)
{
    Ticket blank = {.done = done, .context = context, .start = clock_monotonic()};
    for (size_t i = 0; i < batch->count; i++)
        blank.kinds |= batch->items[i].kinds;
    Stub *own = send_to_all(audit, arena, batch, &blank);
    return own != NULL ? count_report(own, false) : AUDIT_FAILED;
}

static void wake(void *context, bool is_recorded)
{
    Waiter *waiter = context;
    HOLD_MUTEX(&waiter->mutex);
    waiter->is_decided = true;
    waiter->is_recorded = is_recorded;
    pthread_cond_signal(&waiter->decided);
}

Result audit_record_and_wait(Audit *audit, Arena *arena, const AuditBatch *batch)
{
    Waiter waiter = {.mutex = PTHREAD_MUTEX_INITIALIZER, .decided = PTHREAD_COND_INITIALIZER};
    const AuditOutcome outcome = audit_record(audit, arena, batch, wake, &waiter);
    HOLD_MUTEX(&waiter.mutex);
    while (outcome == AUDIT_PENDING && !waiter.is_decided)
        pthread_cond_wait(&waiter.decided, &waiter.mutex);
    ENSURE(outcome == AUDIT_RECORDED || waiter.is_recorded, ERR_INTERNAL, AUDIT_FAILURE);
    return OK;
}

typedef struct {
    Audit *audit;
    AuditSettings settings;
    AuditEntries entries;
} DeferredEntries;

static void record_deferred(void *context)
{
    DeferredEntries *deferred = context;
    const AuditBatch batch = {deferred->settings, &deferred->entries, 1};
    audit_record(deferred->audit, deferred->entries.event.request->arena, &batch, NULL, NULL);
}

Result audit_record_after_commit(Audit *audit, const AuditEvent *event)
{
    const Request *request = event->request;
    if (request->ns == NULL || !audit_is_on(audit))
        return OK;
    DeferredEntries *deferred = ARENA_NEW(request->arena, DeferredEntries);
    ENSURE_ALLOCATED(deferred);
    *deferred = (DeferredEntries){audit, .entries = {*event, ENTRY_REQUEST | ENTRY_RESPONSE}};
    GUARD(audit_settings_read(request->txn, request->ns, &deferred->settings));
    return txn_after_commit(request->txn, record_deferred, deferred);
}
