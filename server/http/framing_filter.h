/* Stands between a socket and h2o's HTTP/1 parser, which is lenient, so that h2o gets only bytes whose framing has been
 * checked. h2o has no hook for that. So whenever it has run, the callbacks that it has set on the socket are replaced
 * by ones that call them. No other file touches those callbacks. */
#pragma once

#include "server/http/connection.h"

/* Has h2o speak HTTP/1 on the connection, which may be gone when this returns. */
void framing_filter_start(Connection *connection, h2o_accept_ctx_t *accepting, struct timeval now);

/* To be called once h2o has been given a reply: it will read again when that is written. */
void framing_filter_follow_reply(Connection *connection);

/* For each request that h2o hands over. Decides whether its connection stays open afterwards. Returns false for an
 * HTTP/1 request that the check has not seen, which only an h2o that reads in some other way could cause. */
bool framing_filter_admit(Connection *connection, h2o_req_t *request);

/* Drops what has arrived, answers with an error, and ends the connection. h2o must be reading HTTP/1, and not writing.
 */
void framing_filter_refuse(Connection *connection, int status, const char *message);
