/* CORS: checks and answers requests from a browser on another origin. */
#pragma once

#include "server/pipeline/pipeline.h"

/* Adds the CORS headers that the settings call for, and answers a preflight, which leaves the exchange with a status.
 * Fails with ERR_DENIED for an origin that is not allowed, and with ERR_WOULD_BLOCK unless it may block. */
RESULT cors_admit(HttpExchange *exchange, bool may_block);
