/* The index of group aliases whose names are globs. */
#pragma once

#include "auth/identity/records.h"

/* Keeps the index in step with a change to a group. Either may be NULL. Fails with ERR_INVALID past a limit. */
RESULT globs_update(View view, const Principal *before, const Principal *after);

/* Adds the ids of the groups whose glob on this mount matches any of the names; an id may repeat. It takes cached
 * reads alone, and none on a mount without globs. */
RESULT globs_find_groups(View view, const Mount *mount, StrList names, StrList *group_ids);
