/* When a request's audit entries are written.
 *
 * A handler has no effect outside its transaction, so its request entry need only be recorded before the commit; and
 * for a request that changes nothing, only before the reply, together with the response entry. The entries
 * of inner requests go with those of the request that made them. */
#pragma once

#include "server/pipeline/dispatch.h"

/* Reads the audit settings within the attempt's transaction, once the request's namespace is known. */
RESULT auditing_prepare(Dispatch *dispatch);

/* Returns once the entries that precede the request's effects are recorded. It waits, so needs a worker. */
RESULT auditing_record_request(Dispatch *dispatch);

/* Sends the remaining entries, with `error` if the request failed after its attempt. If they are not recorded, the
 * exchange's reply becomes a failure. */
ExchangeState auditing_record_response(Dispatch *dispatch, Str error);

/* Has a request that the server made itself recorded once its transaction commits. Nobody waits for that. */
RESULT auditing_record_internal_request(const Attempt *attempt);
