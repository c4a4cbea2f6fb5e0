/* The members of groups, and the groups that an entity or a group is in. */
#pragma once

#include "auth/identity/records.h"

typedef struct {
    const Principal **items;
    size_t count;
    size_t capacity;
} Groups;

/* The groups with these ids, then all that they are members of directly or indirectly, each once. From cached reads
 * alone. */
RESULT groups_with_ancestors(View view, StrList group_ids, Groups *out);

StrList groups_sorted_ids(Arena *arena, Groups groups);

/* Makes exactly these the group's direct members of one kind, and writes only those that join or leave. Fails with
 * ERR_INVALID on an id that is not of this namespace, or if a group would come to contain itself. */
RESULT group_set_members(View view, Str group_id, PrincipalKind kind, StrList member_ids);
