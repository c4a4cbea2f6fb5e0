/* The thread that takes each transfer to its end, on the active node. It keeps nothing from one step to the next. */
#pragma once

#include "base/os/ticker.h"
#include "server/node.h"

/* Stop it with ticker_stop. */
RESULT transfer_runner_start(Node *node, Ticker **out);
