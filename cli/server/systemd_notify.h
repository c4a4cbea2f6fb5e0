/* Tells a service manager how the server is doing, by systemd's protocol: one datagram to $NOTIFY_SOCKET for each
 * change. Without that variable nothing is sent. A failure is only logged. */
#pragma once

#include "server/lifecycle/lifecycle.h"

/* The server listens, or has reloaded. One that is sealed is ready too: it is unsealed through its listener. */
void notify_ready(void);
void notify_reloading(void);
void notify_stopping(void);

/* Keeps the status line of `systemctl status` at the node's state, until the lifecycle is freed. Call it once. */
void notify_on_state_change(Lifecycle *lifecycle);
