/* Holds a request to the one quota that fits it most closely. */
#pragma once

#include "server/pipeline/attempt.h"

/* What the quotas have made of a request. It outlasts the request's attempts, so that it is counted once. */
typedef struct {
    bool is_admitted;
    bool is_unaudited; /* refused, and the settings keep refusals out of the audit log */
} RateState;

/* Call once the call is located, and again once its body is decoded or has failed to be. It decides the first time,
 * unless this is a login and a quota on its mount names a role. Fails with ERR_THROTTLED. While no quota is defined it
 * costs one cached read. */
RESULT rate_limit_before_body(HttpExchange *exchange, Attempt *attempt, RateState *state);
RESULT rate_limit_after_body(HttpExchange *exchange, Attempt *attempt, RateState *state);
