/*
 * The barriers of the sealable namespaces that are unsealed on this node. They are the only memory that a namespace
 * keeps outside the cache. Storage records that a namespace is unsealed by naming a session: a random id that lasts
 * from unsealing to sealing. A barrier is found by that id alone, so from the commit that seals the namespace no node
 * can reach it. Safe to use from any thread.
 */
#pragma once

#include "seal/barrier/barrier.h"

typedef struct NamespaceBarriers NamespaceBarriers;

typedef struct {
    Str session;
    Barrier *barrier;
} NamespaceBarrier;

RESULT namespace_barriers_new(NamespaceBarriers **out);
void namespace_barriers_free(NamespaceBarriers *barriers);

/* Holds the barrier until the arena is freed. */
RESULT barrier_keep(Arena *arena, Barrier *barrier);

/* Sets `out` to the session's barrier, held as long as the arena, or to NULL. */
RESULT namespace_barriers_find(NamespaceBarriers *barriers, Arena *arena, Str session, Barrier **out);

/*
 * Adds a barrier under a session, unless the session already has one. The commit that names the session may be still to
 * come, so namespace_barriers_list leaves the barrier out until the arena is freed.
 */
RESULT namespace_barriers_add(NamespaceBarriers *barriers, Arena *arena, NamespaceBarrier unsealed);

/* All of them, sorted by session, and held as long as the arena. */
RESULT namespace_barriers_list(NamespaceBarriers *barriers, Arena *arena, NamespaceBarrier **out, size_t *count);

/* Whether any has been added since this was last asked. */
bool namespace_barriers_take_changed(NamespaceBarriers *barriers);

/* Each seals the barriers that it removes. */
void namespace_barriers_drop(NamespaceBarriers *barriers, Str session);
void namespace_barriers_drop_all(NamespaceBarriers *barriers);
