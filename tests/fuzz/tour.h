/* A store with every kind of record, and the requests that use them. */
#pragma once

#include "tests/fuzz/fixture.h"

/* Fills the fixture's root namespace, and one below it. */
void tour_furnish(Arena *arena);

/* Lines for fixture_call. Each stands alone. */
StrList tour_requests(Arena *arena);
