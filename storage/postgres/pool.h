/* A fixed number of connections for reads, opened as they are needed. */
#pragma once

#include "storage/postgres/client/connection.h"

typedef struct Pool Pool;

/* It lives in the arena, and closes with it. */
RESULT pool_new(Arena *arena, Target *target, size_t size, Pool **out);

/* Runs a query that changes nothing, once more if its connection turns out to be dead. */
RESULT pool_query(Pool *pool, const Query *query, Duration deadline, PGresult **out);

/* Closes the connections, past the first `kept`, that have been idle since before `since`, and all idle ones
 * that are outdated. */
void pool_close_idle(Pool *pool, size_t kept, Duration since);
