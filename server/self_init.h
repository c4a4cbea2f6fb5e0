/* Self-initialisation: the `initialize` blocks of the configuration. */
#pragma once

#include "server/node.h"

/* If there are such blocks and the store is new, initialises it, runs them and revokes the root token, all in one
 * commit. A failure stores nothing. */
RESULT self_initialise(Node *node);
