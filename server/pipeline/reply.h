/* Encodes a handler's response, or a failure, as the HTTP reply. */
#pragma once

#include "server/pipeline/attempt.h"

/* The JSON body of a response that is not empty. `route_flags` choose its form. */
const Json *reply_envelope(const Request *request, const Response *response, unsigned route_flags);

/* Each sets the exchange's status, body and content type. */
void reply_to_attempt(HttpExchange *exchange, const Attempt *attempt);
void reply_with_failure(HttpExchange *exchange, Result failure, Str message);
