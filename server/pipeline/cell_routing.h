/* Forwards a request whose namespace another cell serves, and holds back a write while its namespace is moving. */
#pragma once

#include "server/cells/peers.h"
#include "server/pipeline/attempt.h"

/* Whether cell_routing_admit would have to hash a large body. */
bool cell_routing_needs_worker(const HttpExchange *exchange);

/* If the request comes from another cell, verifies its cell signature and takes the client's address from that. */
RESULT cell_routing_admit(Dispatch *dispatch);

/* Call after attempt_locate, even if that failed. Fails the transaction with ERR_MOVING if the request must go to
 * another cell, or wait. */
RESULT cell_routing_check(Dispatch *dispatch);

/* The same for a route that is served in its token's namespace. Call it once the body is decoded. */
RESULT cell_routing_follow_token(Dispatch *dispatch);

/* Call after ERR_MOVING. Either waits until another attempt here may succeed, or has the other cell answer, which sets
 * `is_answered`. */
RESULT cell_routing_wait_or_forward(Dispatch *dispatch, bool *is_answered);
