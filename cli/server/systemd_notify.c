#include "cli/server/systemd_notify.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/net/connect.h"
#include "base/os/descriptor.h"

/* The manager reads at once, unless its queue is full of other services' messages, as it can be at boot. */
#define SEND_TIMEOUT (5 * SECOND)

static RESULT deliver(Str name, Str message, Duration timeout)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    ENSURE((name.ptr[0] == '/' || name.ptr[0] == '@') && name.len < sizeof address.sun_path, ERR_INVALID,
           "NOTIFY_SOCKET is not the name of a Unix socket");
    memcpy(address.sun_path, name.ptr, name.len);
    if (name.ptr[0] == '@')
        address.sun_path[0] = '\0';
    const socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + name.len);
    const Duration deadline = clock_monotonic() + timeout;
    int manager = -1;
    GUARD(network_connect_to((const struct sockaddr *)&address, size, SOCK_DGRAM, deadline, &manager));
    const Result sent = descriptor_write_all(manager, &message, deadline);
    close(manager);
    return sent;
}

static void notify(const char *message, Duration timeout)
{
    const Str name = str_of(getenv("NOTIFY_SOCKET"));
    if (name.len > 0 && failed(deliver(name, str_of(message), timeout)))
        log_warn("server", "cannot notify the service manager: %s", error_message());
}

void notify_ready(void)
{
    notify("READY=1", SEND_TIMEOUT);
}

void notify_reloading(void)
{
    char message[64];
    (void)snprintf(message, sizeof message, "RELOADING=1\nMONOTONIC_USEC=%lld", (long long)(clock_monotonic() / 1000));
    notify(message, SEND_TIMEOUT);
}

void notify_stopping(void)
{
    notify("STOPPING=1", SEND_TIMEOUT);
}

static void notify_status(UNUSED void *context, NodeState state)
{
    static const char *const STATUSES[] = {
        [NODE_UNINITIALISED] = "STATUS=Not initialised: run coffer operator init",
        [NODE_SEALED] = "STATUS=Sealed",
        [NODE_UNSEALED] = "STATUS=Unsealed",
    };
    notify(STATUSES[state], 0); /* an observer may not wait */
}

void notify_on_state_change(Lifecycle *lifecycle)
{
    static LifecycleObserver observer = {.changed = notify_status};
    lifecycle_observe(lifecycle, &observer);
}
