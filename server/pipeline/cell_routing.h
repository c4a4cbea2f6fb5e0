/* A request for a namespace that another cell serves, or whose writes are paused while it moves. */
#pragma once

#include "server/pipeline/dispatch.h"

/* Whether federation_admit would have to hash a large body. */
bool federation_needs_worker(const Exchange *exchange);

/* If the request comes from another cell: checks that, and takes the client's address from it. */
RESULT federation_admit(Passage *passage);

/* Once the call is located, or has failed to be: dooms its transaction with ERR_MOVING if it has to go elsewhere or
 * wait. federation_follow_token does so, once the body is decoded, for a route that is served where its token is. */
RESULT federation_check(Passage *passage);
RESULT federation_follow_token(Passage *passage);

/* After ERR_MOVING: waits until the request is worth another attempt here, or has the other cell answer it, which sets
 * `is_answered`. */
RESULT federation_detour(Passage *passage, bool *is_answered);
