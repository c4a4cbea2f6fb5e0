#include "base/os/descriptor.h"

#include <errno.h>
#include <netinet/in.h>
#include <poll.h>
#include <unistd.h>

bool descriptor_await(int descriptor, short events, Duration deadline)
{
    struct pollfd wanted = {.fd = descriptor, .events = events};
    for (Duration left = deadline - clock_monotonic(); left > 0; left = deadline - clock_monotonic()) {
        if (poll(&wanted, 1, (int)((left < MINUTE ? left : MINUTE) / MILLISECOND) + 1) > 0)
            return true;
    }
    return false;
}

bool descriptor_is_quiet(int descriptor)
{
    struct pollfd readable = {.fd = descriptor, .events = POLLIN};
    return poll(&readable, 1, 0) == 0;
}

Result descriptor_write_all(int descriptor, Str *rest, Duration deadline)
{
    while (rest->len > 0) {
        const ssize_t count = TEMP_FAILURE_RETRY(write(descriptor, rest->ptr, rest->len));
        if (count >= 0) {
            *rest = str_from(*rest, (size_t)count);
            continue;
        }
        ENSURE(errno == EAGAIN, ERR_UNAVAILABLE, "cannot write: %s", strerror(errno));
        ENSURE(descriptor_await(descriptor, POLLOUT, deadline), ERR_UNAVAILABLE, "timed out");
    }
    return OK;
}

struct tcp_info descriptor_tcp_info(int descriptor)
{
    struct tcp_info info = {0};
    socklen_t size = sizeof info;
    return getsockopt(descriptor, IPPROTO_TCP, TCP_INFO, &info, &size) == 0 ? info : (struct tcp_info){0};
}
