/* The state of a seal, as `coffer status` and the commands that unseal print it. */
#pragma once

#include "cli/core/invocation.h"

/* Of a new seal. */
#define DEFAULT_SHARES 5
#define DEFAULT_THRESHOLD 3

/* `seal` is what sys/seal-status gives. Asks the server for its part in the cluster. */
RESULT status_print_node(Invocation *invocation, const Json *seal);

/* For the seal of a namespace. */
RESULT status_print_seal(const Invocation *invocation, const Json *seal);
