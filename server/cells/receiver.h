/* The side that a tree is copied to. Its rows go straight to their places, below a namespace that is NAMESPACE_REMOTE
 * until one commit makes all of them visible. Each call fails with ERR_INVALID where trying again cannot help. */
#pragma once

#include "server/cells/transfer.h"

/* Starts a transfer that has its id, kind and cell, at its path, or if that is empty where the tree was. */
RESULT receiver_start(Transfer *transfer, Str tree_chunk);

/* Stores a chunk's rows, and compares its digests with what is stored. */
RESULT receiver_take(Transfer *transfer, int64_t sequence, Str chunk);

/* Serves the tree from now on. */
RESULT receiver_finish(Transfer *transfer, Str tree_chunk);
