/* Keeps OpenBao from serving once Coffer does. Its lock is taken for good, so no node of it stays or becomes active.
 * OpenBao checks the lock before a write and not with it, so a trigger also refuses every write to its table. */
#pragma once

#include "takeover/source/postgres.h"

/* Returns once the writes under way have ended. Fencing twice does no harm. */
RESULT fence_raise(PostgresSource *postgres);
/* Within a transaction, it takes effect with the commit. It does nothing where there is no fence. */
RESULT fence_lift(PostgresSource *postgres);
RESULT fence_is_raised(PostgresSource *postgres, bool *out);

/* For an OpenBao that would not heed the fence: what shows that it is running, in the arena; empty if nothing does. */
RESULT fence_find_running(PostgresSource *postgres, Arena *arena, Str *out);
