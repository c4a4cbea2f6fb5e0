/* A task has two rows with the same ending, its time and its hash: one in the agenda, and an empty one among its
 * namespace's records by which a sweep finds the first. For the files of `api/`. */
#pragma once

#include "api/namespace.h"
#include "base/clock.h"

#define TASK_ENDING_SIZE (sizeof(Time) + NAME_HASH_SIZE)

/* The agenda's key for the task whose ending this is. */
Str agenda_key(Arena *arena, NamespaceId ns, Str ending);
