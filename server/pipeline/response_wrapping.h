/* Response wrapping: a response is stored in a single-use token, and the client gets that token. */
#pragma once

#include "auth/token_entry.h"
#include "server/pipeline/attempt.h"

/* On a ROUTE_WRAPPING_TOKEN, sets the request's `wrapping_token` from the field `token`, or else from the request's own
 * token. This comes before authentication, so that a spent one is reported as such. */
RESULT wrapping_find_token(Attempt *attempt);

/* Once the handler has succeeded: replaces the response with a wrapping token, if the client asked for that. */
RESULT wrapping_finish(Attempt *attempt);

/* Both revoke the wrapping token. The first sets `out` to the response that it held, the second to a new token. */
RESULT wrapping_unwrap(const Request *request, const Token *token, Response *out);
RESULT wrapping_rewrap(const Request *request, const Token *token, Response *out);
