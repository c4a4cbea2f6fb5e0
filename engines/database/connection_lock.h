/* One piece of work at a time on each connection. PostgreSQL fails concurrent grants on the same object, and two
 * rotations of one password must not overtake each other. Turns also bound the threads that a database that hangs can
 * hold. */
#pragma once

#include "api/records/view.h"

typedef struct Turn {
    NamespaceId ns;
    AreaId area;
    Str connection;
    struct Turn *next;
} Turn;

/* Waits behind those who came earlier. Fails with ERR_UNAVAILABLE if too many do, or for too long. `turn` must stay
 * where it is until it is given up. */
RESULT turn_take(Turn *turn, View storage, Str connection);

/* Takes a turn that is not held, too. */
void turn_give_up(Turn *turn);
