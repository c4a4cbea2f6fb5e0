/* Self-initialisation: the `initialize` blocks of the configuration. */
#pragma once

#include "server/pipeline/services.h"
#include "server/workflows/value_sources.h"

/* If there are such blocks and the store is new, initialises it, runs them and revokes the root token, all in one
 * commit. A failure stores nothing. */
RESULT self_initialise(const Services *services);

/* Runs the `initialize` blocks within `txn`, which the caller must drop if this fails. */
RESULT self_init_run_blocks(const Services *services, Txn *txn, Str root_token, ProfileLocalAccess *local_access);
