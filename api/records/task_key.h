/* The storage keys of a task, for the files of `api/`.
 *
 * A task has two rows, whose keys have the same suffix: its due time and its hash. One is in a task queue. The other is
 * among its namespace's rows, so that a sweep of the namespace can find the first. The second row's value is the key
 * prefix of a sealable namespace's queue, or is empty for the server's queue. */
#pragma once

#include "api/namespace.h"
#include "base/clock.h"

#define TASK_SUFFIX_SIZE (sizeof(Time) + NAME_HASH_SIZE)

/* The task queue's key for the task with this suffix. `queue` is the value of the task's other row. */
Str task_key(Arena *arena, Str queue, NamespaceId ns, Str suffix);
