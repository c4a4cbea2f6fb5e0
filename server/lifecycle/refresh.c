/* Taking up what another node has stored. */
#include "server/lifecycle/parts.h"

/* Sets `is_new` if another node has initialised the store. */
static RESULT notice_initialisation(Lifecycle *lifecycle, bool *is_new)
{
    HOLD_MUTEX(&lifecycle->mutex);
    if (lifecycle->state != NODE_UNINITIALISED || lifecycle->initialising)
        return OK;
    GUARD(lifecycle_read_state(lifecycle));
    *is_new = lifecycle->state == NODE_SEALED;
    return OK;
}

Result lifecycle_refresh(Lifecycle *lifecycle)
{
    if (lifecycle_is_unsealed(lifecycle))
        return barrier_reload(lifecycle->node->database.barrier);
    bool is_new = false;
    GUARD(notice_initialisation(lifecycle, &is_new));
    return is_new ? lifecycle_start(lifecycle) : OK;
}
