/* Replies as h2o sends them. */
#pragma once

#include "server/http/event_loop.h"

#define BODY_TOO_LARGE "http: request body too large"

/* Sends the exchange's reply, with the listener's own headers. The exchange must last as long as the request. */
void reply_send(h2o_req_t *request, const HttpExchange *exchange);

/* Sends an error in the API's form. `message` holds nothing that JSON would escape. */
void reply_send_error(h2o_req_t *request, int status, const char *message);

/* Refuses a request that the server has no room or time for. */
void reply_shed(h2o_req_t *request);

/* An error in the bytes of HTTP/1.1, for a request that h2o has yet to hand over. Returns its length. */
size_t reply_format_error(char *space, size_t size, int status, const char *message);

/* Counts a request that is refused for want of room before h2o has handed it over. */
void reply_count_shed(void);

/* Has the refusals that h2o makes itself, under `path`, sent in the API's form. */
void reply_register_refusals(h2o_pathconf_t *path);
