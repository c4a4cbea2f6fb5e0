/* Connecting sockets. Each call yields one that does not block, for the caller to close, or fails with ERR_UNAVAILABLE.
 */
#pragma once

#include <sys/socket.h>

#include "base/clock.h"

/* "host:port", "[v6]:port" or ":port". The host comes without brackets. */
MUST_USE bool network_split(Str address, Str *host, int64_t *port);

/* Tries each of the host's addresses. The deadline is on the monotonic clock, and does not bind the name's lookup. */
RESULT network_connect(Str address, int family, int type, Duration deadline, int *out);
RESULT network_connect_to(const struct sockaddr *address, socklen_t size, int type, Duration deadline, int *out);
