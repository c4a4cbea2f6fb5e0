/* The barriers of the tenants that are unsealed on this node: the only memory that a namespace keeps outside the cache.
 *
 * Storage says whether a tenant is unsealed, by naming a session: a random id that lasts from unsealing to sealing. A
 * barrier is found by that id alone, so it is out of reach on every node from the commit that seals it on. Safe to use
 * from any thread. */
#pragma once

#include "seal/barrier/barrier.h"

typedef struct NamespaceBarriers NamespaceBarriers;

typedef struct {
    Str session;
    Barrier *barrier;
} NamespaceBarrier;

RESULT namespace_barriers_new(NamespaceBarriers **out);
void namespace_barriers_free(NamespaceBarriers *namespace_barriers);

/* Holds the barrier until the arena is freed. */
RESULT barrier_keep(Arena *arena, Barrier *barrier);

/* Sets `out` to the session's barrier, held as long as the arena, or to NULL. */
RESULT namespace_barriers_find(NamespaceBarriers *namespace_barriers, Arena *arena, Str session, Barrier **out);

/* Holds a barrier under a session, unless that has one. The commit that names the session may be still to come, so
 * namespace_barriers_list leaves it out until the arena is freed. */
RESULT namespace_barriers_add(NamespaceBarriers *namespace_barriers, Arena *arena, NamespaceBarrier sealable);

/* All of them, sorted by session, and held as long as the arena. */
RESULT namespace_barriers_list(NamespaceBarriers *namespace_barriers, Arena *arena, NamespaceBarrier **out,
                               size_t *count);

/* Whether any has been added since this was last asked. */
bool namespace_barriers_take_changed(NamespaceBarriers *namespace_barriers);

/* Each seals the barriers that it lets go of. */
void namespace_barriers_drop(NamespaceBarriers *namespace_barriers, Str session);
void namespace_barriers_drop_all(NamespaceBarriers *namespace_barriers);
