/* The barriers of the tenants that are unsealed on this node: the only memory that a namespace keeps outside the cache.
 *
 * Storage says whether a tenant is unsealed, by naming a session: a random id that lasts from unsealing to sealing. A
 * barrier is found by that id alone, so it is out of reach on every node from the commit that seals it on. Safe to use
 * from any thread. */
#pragma once

#include "seal/barrier/barrier.h"

typedef struct Tenants Tenants;

typedef struct {
    Str session;
    Barrier *barrier;
} OpenTenant;

RESULT tenants_new(Tenants **out);
void tenants_free(Tenants *tenants);

/* Holds the barrier until the arena is freed. */
RESULT barrier_keep(Arena *arena, Barrier *barrier);

/* Sets `out` to the session's barrier, held as long as the arena, or to NULL. */
RESULT tenants_find(Tenants *tenants, Arena *arena, Str session, Barrier **out);

/* Holds a barrier under a session, unless that has one. The commit that names the session may be still to come, so
 * tenants_list leaves it out until the arena is freed. */
RESULT tenants_add(Tenants *tenants, Arena *arena, OpenTenant tenant);

/* All of them, sorted by session, and held as long as the arena. */
RESULT tenants_list(Tenants *tenants, Arena *arena, OpenTenant **out, size_t *count);

/* Whether any has been added since this was last asked. */
bool tenants_take_news(Tenants *tenants);

/* Each seals the barriers that it lets go of. */
void tenants_drop(Tenants *tenants, Str session);
void tenants_drop_all(Tenants *tenants);
