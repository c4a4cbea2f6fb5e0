/* What a transaction has read. Checking a commit against it costs about the size of the commit, however much that is.
 */
#pragma once

#include "storage/engine.h"

/* A range without a `to` stands for the one key `from`. All zeroes is an empty set. */
typedef struct {
    KeyRange *items;
    size_t count;
    size_t capacity;
    struct ReadIndex *index; /* takes the place of `items` once they are many */
} ReadSet;

/* The keys are borrowed. */
RESULT read_set_add(Arena *arena, ReadSet *reads, KeyRange range);

/* The start of a read that one of the changes falls in, or NULL. */
const Str *read_touched_by(Rows sorted_changes, ReadSet reads);

static inline bool changes_touch(Rows sorted_changes, ReadSet reads)
{
    return read_touched_by(sorted_changes, reads) != NULL;
}

/* The changes that fall in the range. */
Rows changes_within(Rows sorted_changes, KeyRange range);

/* Whether every key of `inner` is one of `outer`. */
bool key_range_covers(KeyRange outer, KeyRange inner);
