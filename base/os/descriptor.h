/* Writing to files, pipes and sockets. Deadlines are on the monotonic clock, and bind only a descriptor that does not
 * block. */
#pragma once

#include <linux/tcp.h>

#include "base/clock.h"

#define NO_DEADLINE INT64_MAX

/* Waits for one of poll's events. False if the deadline comes first. */
MUST_USE bool descriptor_await(int descriptor, short events, Duration deadline);

/* Whether there is nothing to read, and the other end has not hung up. */
bool descriptor_is_quiet(int descriptor);

/* What the kernel knows of a TCP socket; all zeroes for any other descriptor. */
struct tcp_info descriptor_tcp_info(int descriptor);

/* Takes what it writes off `rest`, so that after a failure the caller knows how far it got. It leaves errno set. */
RESULT descriptor_write_all(int descriptor, Str *rest, Duration deadline);
