/* The clean-up after a transfer, finished or aborted: it removes the journal, and the rows that are no longer
 * served. */
#pragma once

#include "server/cells/transfer.h"

/* Does a bounded part of the work. The step that sets `done` releases the tree from the transfer, and may be
 * repeated. */
RESULT transfer_clean_up(const Transfer *transfer, bool *done);

/* For the request that finishes an import, or aborts what was arriving: takes the first step, and ends the transfer if
 * that was all. A small tree is then free for whatever its caller does next. */
RESULT transfer_clean_up_at_once(Transfer *transfer);
