/* Decides when a request's audit entries are written.
 *
 * A handler has no effect outside its transaction, so its request entry need only be recorded before the commit. If the
 * request changes nothing, the entry can wait until just before the reply, and go with the response entry. A
 * subrequest's entries go with its parent's. */
#pragma once

#include "server/audit/settings.h"
#include "server/pipeline/attempt.h"

/* Each attempt starts as OFF.
 *
 *   OFF -> ON      auditing_prepare, if an audit device is enabled and the request is not exempt
 *   ON  -> FAILED  auditing_record_request, if the devices do not record the entries */
typedef enum {
    AUDITING_OFF,
    AUDITING_ON,
    AUDITING_FAILED, /* no more is sent: waiting for the same devices again would only delay the refusal */
} AuditingMode;

/* The request entry that the audit devices already have. It is kept from one attempt to the next. */
typedef struct {
    bool exists;
    Operation operation;
    bool is_authorised;
    Attempt *attempt; /* kept only for a subrequest, which a later attempt may not make again */
} RecordedRequest;

typedef struct {
    AuditingMode mode;
    AuditSettings settings;
    RecordedRequest recorded;
} AuditingState;

void auditing_begin_attempt(AuditingState *auditing);

bool auditing_is_on(const Dispatch *dispatch);

/* Reads the audit settings within the attempt's transaction, once the request's namespace is known. */
RESULT auditing_prepare(Dispatch *dispatch);

/* Records the entries that must precede the request's effects. It waits for the devices, so it needs a worker. */
RESULT auditing_record_request(Dispatch *dispatch);

/* Sends the remaining entries, with `error` if the request failed after its attempt. If they are not recorded, the
 * exchange's reply becomes a failure. */
ExchangeState auditing_record_response(Dispatch *dispatch, Str error);

/* Records a request that the server made itself, once its transaction commits. It does not wait for the devices. */
RESULT auditing_record_internal_request(const Attempt *attempt);
