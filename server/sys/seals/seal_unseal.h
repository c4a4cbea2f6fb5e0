/* `sys/seal`, `sys/unseal` and `sys/seal-status`. `sys/health` shares some members with the last. */
#pragma once

#include "server/lifecycle/lifecycle.h"

/* Sets `initialized`, `sealed`, both versions and, once the node is unsealed, the cluster's name and id. */
void status_describe(const Lifecycle *lifecycle, NodeState state, Json *data);
