/* A task has two rows with the same ending, its time and its hash: one in an agenda, and one among its
 * namespace's records by which a sweep finds the first. That holds the start of the keys of a tenant's agenda, or for
 * the server's nothing.
 * For the files of `api/`. */
#pragma once

#include "api/namespace.h"
#include "base/clock.h"

#define TASK_SUFFIX_SIZE (sizeof(Time) + NAME_HASH_SIZE)

/* The agenda's key for the task whose ending this is. `agenda` is the value of its other row. */
Str task_key(Arena *arena, Str queue, NamespaceId ns, Str suffix);
