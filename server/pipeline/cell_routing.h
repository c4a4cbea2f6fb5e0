/* A request for a namespace that another cell serves, or whose writes are paused while it moves. */
#pragma once

#include "server/pipeline/dispatch.h"

/* Whether cell_routing_admit would have to hash a large body. */
bool cell_routing_needs_worker(const HttpExchange *exchange);

/* If the request comes from another cell: checks that, and takes the client's address from it. */
RESULT cell_routing_admit(Dispatch *dispatch);

/* Once the call is located, or has failed to be: dooms its transaction with ERR_MOVING if it has to go elsewhere or
 * wait. cell_routing_follow_token does so, once the body is decoded, for a route that is served where its token is. */
RESULT cell_routing_check(Dispatch *dispatch);
RESULT cell_routing_follow_token(Dispatch *dispatch);

/* After ERR_MOVING: waits until the request is worth another attempt here, or has the other cell answer it, which sets
 * `is_answered`. */
RESULT cell_routing_wait_or_forward(Dispatch *dispatch, bool *is_answered);
