/* Hands entries to every device, and says whether they count as recorded.
 *
 * They count once at least one device, and every `required` one, has them. Each device is waited for up to its
 * deadline. A stalled device, whose last write ran into the deadline, is waited for only if no other has recorded them.
 */
#pragma once

#include "server/audit/audit.h"
#include "server/audit/device_queue.h"
#include "server/audit/entry.h"

/* What a client is told when its entries were not recorded. */
#define AUDIT_FAILURE "internal error"

typedef struct {
    AuditEvent event;
    unsigned kinds; /* EntryKinds */
} AuditEntries;

/* Entries that are recorded together, in order. */
typedef struct {
    AuditSettings settings;
    AuditEntries *items;
    size_t count;
} AuditBatch;

/* False while there are no devices, and so nothing to record. */
bool audit_is_on(const Audit *audit);

typedef enum {
    AUDIT_RECORDED,
    AUDIT_FAILED,
    AUDIT_PENDING,
} AuditOutcome;

/* Never waits. If the outcome is pending, `done` is called once, from any thread, perhaps before this returns; with
 * NULL nobody is told. The arena and the batch are not touched after that call. */
AuditOutcome audit_record(Audit *audit, Arena *arena, const AuditBatch *batch, DeliveryReport done, void *context);

RESULT audit_record_and_wait(Audit *audit, Arena *arena, const AuditBatch *batch);

/* For what the server does by itself: records both entries of the event once its request's transaction has committed.
 * Nobody waits for that. What the event points to must live as long as the transaction. */
RESULT audit_record_after_commit(Audit *audit, const AuditEvent *event);
