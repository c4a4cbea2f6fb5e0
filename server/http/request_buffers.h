/* h2o holds all of a request before anyone has looked at its token. This bounds what a listener's large requests take
 * together, so that unauthenticated clients cannot use up the memory. The bodies of HTTP/2 are elsewhere, and not
 * counted. */
#pragma once

#include "server/http/event_loop.h"

#define MEASURING_INTERVAL (10 * MILLISECOND)

/* Adds up the loop's large buffers. While a listener is past max_request_buffers, it ends large requests that no worker
 * has, those of the newest connections first. Sets the loop's `measuring_due` and `has_large_buffers`. */
void request_buffers_measure(Loop *loop, Duration now);
