/* Removing what a transfer that is finishing or aborting leaves behind: its journal, and the rows that nothing serves.
 */
#pragma once

#include "server/cells/transfer.h"

/* A bounded step. The one that sets `done` lets go of the tree, and may be repeated. */
RESULT transfer_clean_up(const Transfer *transfer, bool *done);

/* For the request that finishes an import, or aborts what was arriving: takes the first step, and ends the transfer if
 * that was all. A small tree is then free for whatever its caller does next. */
RESULT transfer_clean_up_at_once(Transfer *transfer);
