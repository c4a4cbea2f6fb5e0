/* Stands in for the `inmem` engine: the same, but it outlives a node, its calls can fail, and commits can be undone. */
#pragma once

#include "base/str.h"

RESULT disk_open(void);
void disk_close(void);

/* Every change since the last call of disk_keep or disk_undo, as bytes to compare; valid until the next. */
Str disk_changes(void);
RESULT disk_keep(void);
/* It tells no cache. */
RESULT disk_undo(void);

RESULT disk_count_rows(Arena *arena, size_t *out);
