/* How a standby follows what the active node stores under the seals: the initialisation, new keyring terms and a new
 * root key. */
#include "server/lifecycle/internal.h"

/* A node that gets the new root key from neither the active node nor a seal for this long seals itself, so that it can
 * be given shares. */
#define LONGEST_STALE_TIME (10 * SECOND)

static RESULT notice_initialisation(Lifecycle *lifecycle)
{
    HOLD_MUTEX(&lifecycle->mutex);
    return lifecycle->state == NODE_UNINITIALISED && !lifecycle->initialising ? lifecycle_read_state(lifecycle) : OK;
}

/* The terms stay the same under a new root key, so the node goes on serving while it gets that key. */
static RESULT follow_keyring(Lifecycle *lifecycle)
{
    const Result result = barrier_reload(lifecycle->database->barrier);
    if (!failed(result))
        lifecycle->stale_since = 0;
    if (result.kind != ERR_INTERNAL)
        return result;
    if (lifecycle->stale_since == 0) {
        lifecycle->stale_since = clock_monotonic();
        lifecycle_check_seals(lifecycle);
    }
    return FAIL(ERR_NOT_ACTIVE, "this node does not have the new root key yet");
}

Result lifecycle_refresh(Lifecycle *lifecycle)
{
    GUARD(lifecycle_is_unsealed(lifecycle) ? follow_keyring(lifecycle) : notice_initialisation(lifecycle));
    lifecycle_check_seals(lifecycle);
    return OK;
}

static RESULT take_new_root_key(Lifecycle *lifecycle, Str root_key, const char *source)
{
    HOLD_MUTEX(&lifecycle->mutex);
    if (lifecycle->state != NODE_UNSEALED)
        return OK;
    GUARD(lifecycle_take_root_key(lifecycle, root_key));
    lifecycle->stale_since = 0;
    log_info("core", "got the new root key from %s", source);
    return OK;
}

static RESULT ask_active_node(Lifecycle *lifecycle)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const ClusterHooks *hooks = &lifecycle->cluster_hooks;
    ENSURE(hooks->cluster != NULL, ERR_NOT_ACTIVE, "no node is active");
    Str root_key;
    GUARD(hooks->fetch_root_key(hooks->cluster, arena, &root_key));
    return take_new_root_key(lifecycle, root_key, "the active node");
}

static RESULT ask_own_seals(StoredSeals *stored_seals, void *lifecycle)
{
    Str root_key;
    GUARD(seal_open_automatically(stored_seals, &root_key));
    ENSURE(root_key.len > 0, ERR_UNAVAILABLE, "no automatic seal opens it");
    return take_new_root_key(lifecycle, root_key, "a seal");
}

bool lifecycle_fetch_new_root_key(Lifecycle *lifecycle)
{
    if (lifecycle->stale_since == 0 || !failed(ask_active_node(lifecycle)) ||
        !failed(lifecycle_with_stored_seals(lifecycle, ask_own_seals, lifecycle)))
        return true;
    HOLD_MUTEX(&lifecycle->mutex);
    const Duration since = lifecycle->stale_since;
    if (since != 0 && clock_monotonic() > since + LONGEST_STALE_TIME) {
        log_error("core", "the root key has changed, and neither the active node nor a seal gives the new one");
        lifecycle_stop_serving(lifecycle);
    }
    return false;
}
