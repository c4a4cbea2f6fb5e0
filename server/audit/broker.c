#include "server/audit/broker.h"

#include <stdlib.h>

#include "server/audit/internal.h"

#define USUAL_BATCH_SIZE 6000

DEFINE_METRIC(request_failures, METRIC_COUNTER, "audit.log_request_failure")
DEFINE_METRIC(response_failures, METRIC_COUNTER, "audit.log_response_failure")
DEFINE_METRIC(request_times, METRIC_SUMMARY, "audit.log_request")
DEFINE_METRIC(response_times, METRIC_SUMMARY, "audit.log_response")

typedef struct Delivery Delivery;

/* One device's part in a delivery. */
typedef struct {
    Delivery *delivery;
    bool is_awaited;
    bool is_required;
    Metric *request_failures;
    Metric *response_failures;
} DeviceDelivery;

/* Gathers the devices' reports on one batch. It outlives the request if a stalled device is not waited for. */
struct Delivery {
    pthread_mutex_t mutex;
    DeliveryReport done;
    void *context;
    unsigned kinds;
    Duration start;
    size_t unreported; /* both count the sender too, until it has sent all */
    size_t awaited;
    bool is_recorded;
    bool required_has_failed;
    bool is_decided;
    DeviceDelivery parts[]; /* one for each device, then one for the sender */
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

/* Returns the outcome if this report decides it, and otherwise AUDIT_PENDING. */
static AuditOutcome count_report(const DeviceDelivery *part, bool is_recorded)
{
    Delivery *delivery = part->delivery;
    if (!is_recorded)
        count_failure(delivery->kinds, part->request_failures, part->response_failures);

    pthread_mutex_lock(&delivery->mutex);
    delivery->awaited -= part->is_awaited;
    delivery->is_recorded |= is_recorded;
    delivery->required_has_failed |= part->is_required && !is_recorded;
    const bool is_last = --delivery->unreported == 0;
    const bool decides =
        !delivery->is_decided &&
        (is_last || (delivery->awaited == 0 && (delivery->is_recorded || delivery->required_has_failed)));
    delivery->is_decided |= decides;
    const Delivery seen = *delivery;
    pthread_mutex_unlock(&delivery->mutex);
    if (is_last)
        free(delivery);
    if (!decides)
        return AUDIT_PENDING;

    const bool counts = seen.is_recorded && !seen.required_has_failed;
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
    const DeviceDelivery *part = context;
    const DeliveryReport done = part->delivery->done;
    void *waiter = part->delivery->context;
    const AuditOutcome outcome = count_report(part, is_recorded);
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

/* Returns the sender's own part, which the caller reports once the lock is released, or NULL if memory has run out. */
static DeviceDelivery *send_to_all(Audit *audit, Arena *arena, const AuditBatch *batch, const Delivery *initial)
{
    HOLD_READ_LOCK(&audit->lock);
    const size_t count = audit->configured.count + audit->stored.count;
    Delivery *delivery = malloc(sizeof *delivery + (count + 1) * sizeof(DeviceDelivery));
    if (delivery == NULL)
        return NULL;
    *delivery = *initial;
    pthread_mutex_init(&delivery->mutex, NULL);
    delivery->is_recorded = !audit->is_wanted; /* the last device has just been disabled */
    delivery->required_has_failed = audit->lacks_required;
    delivery->unreported = count + 1;
    delivery->awaited = 1;
    delivery->parts[count] = (DeviceDelivery){.delivery = delivery, .is_awaited = true};
    for (size_t i = 0; i < count; i++) {
        const Device *device = device_at(audit, i);
        const bool is_awaited = device->is_required || !device_queue_is_stalled(device->device_queue);
        delivery->parts[i] = (DeviceDelivery){delivery, is_awaited, device->is_required, device->request_failures,
                                              device->response_failures};
        delivery->awaited += is_awaited;
    }
    for (size_t i = 0; i < count; i++) {
        SCOPED(arena_free) Arena *scratch = arena_new_beside(arena, 2 * (size_t)USUAL_BATCH_SIZE);
        Str lines;
        if (scratch == NULL || failed(render(scratch, device_at(audit, i), batch, &lines)))
            take_report(&delivery->parts[i], false);
        else
            device_queue_send(device_at(audit, i)->device_queue, lines, take_report, &delivery->parts[i]);
    }
    return &delivery->parts[count];
}

bool audit_is_on(const Audit *audit)
{
    return audit->is_wanted;
}

AuditOutcome audit_record(Audit *audit, Arena *arena, const AuditBatch *batch, DeliveryReport done, void *context)
{
    Delivery initial = {.done = done, .context = context, .start = clock_monotonic()};
    for (size_t i = 0; i < batch->count; i++)
        initial.kinds |= batch->items[i].kinds;
    DeviceDelivery *own = send_to_all(audit, arena, batch, &initial);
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
