/* Sends replies through h2o. */
#pragma once

#include "server/http/event_loop.h"

#define BODY_TOO_LARGE "http: request body too large"

/* Sends the exchange's reply, with the listener's own headers. The exchange must last as long as the request. */
void reply_send(h2o_req_t *request, const HttpExchange *exchange);

/* Sends an error in the API's form. `message` holds nothing that JSON would escape. */
void reply_send_error(h2o_req_t *request, int status, const char *message);

/* Refuses a request that the server has no room or time for. */
void reply_shed(h2o_req_t *request);

/* Formats a whole HTTP/1.1 error reply, for a request that h2o has not handed over yet. Returns its length. */
size_t reply_format_error(char *space, size_t size, int status, const char *message);

/* Counts a request that is refused for lack of memory before h2o has handed it over. */
void reply_count_shed(void);

/* Rewrites the errors that h2o itself sends under `path` into the API's form. */
void reply_register_refusals(h2o_pathconf_t *path);
