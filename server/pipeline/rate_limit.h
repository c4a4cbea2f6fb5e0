/* Applies the most specific rate limit quota to a request. */
#pragma once

#include "server/pipeline/attempt.h"

/* The quotas' decision. It is kept across attempts, so that the request is counted once. */
typedef struct {
    bool is_admitted;
    bool is_unaudited; /* refused, and the settings keep refusals out of the audit log */
} RateState;

/* Call once the attempt is located, and again once its body is decoded or has failed to be. It decides the first time,
 * unless this is a login and a quota on its mount names a role. Fails with ERR_THROTTLED. While no quota is defined it
 * costs one cached read. */
RESULT rate_limit_before_body(HttpExchange *exchange, Attempt *attempt, RateState *state);
RESULT rate_limit_after_body(HttpExchange *exchange, Attempt *attempt, RateState *state);
