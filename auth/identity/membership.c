#include "auth/identity/membership.h"

#include "base/strmap.h"

static RESULT add_unseen(View view, StrList group_ids, StrMap *seen, Groups *groups)
{
    Arena *arena = txn_arena(view.txn);
    STRLIST_EACH (id, group_ids) {
        if (strmap_get(seen, *id) != NULL)
            continue;
        GUARD(strmap_put(arena, seen, *id, seen));
        const Principal *group;
        GUARD(principal_by_id(view, PRINCIPAL_GROUP, *id, &group));
        if (group == NULL)
            continue;
        const Principal **items = arena_grow(arena, groups->items, groups->count, &groups->capacity, sizeof(void *));
        ENSURE_ALLOCATED(items);
        items[groups->count++] = group;
        groups->items = items;
    }
    return OK;
}

Result groups_with_ancestors(View view, StrList group_ids, Groups *out)
{
    StrMap seen = {0};
    *out = (Groups){0};
    GUARD(add_unseen(view, group_ids, &seen, out));
    for (size_t i = 0; i < out->count; i++)
        GUARD(add_unseen(view, out->items[i]->group_ids, &seen, out));
    return OK;
}

StrList groups_sorted_ids(Arena *arena, Groups groups)
{
    StrList ids = {0};
    for (size_t i = 0; i < groups.count; i++)
        strlist_add(arena, &ids, groups.items[i]->id);
    strlist_sort(&ids);
    return ids;
}

/* `joining` is sorted. */
static RESULT check_no_cycle(View view, Str group_id, StrList joining)
{
    Arena *arena = txn_arena(view.txn);
    Groups above;
    GUARD(groups_with_ancestors(view, (StrList){.items = &group_id, .count = 1}, &above));
    const StrList above_ids = groups_sorted_ids(arena, above);
    const StrList cyclic = strlist_difference(arena, joining, strlist_difference(arena, joining, above_ids));
    ENSURE_WRAPPED(!strlist_has(cyclic, group_id), ERR_INVALID,
                   "member group ID \"%.*s\" is same as the ID of the group", STR_ARG(group_id));
    ENSURE(cyclic.count == 0, ERR_INVALID, "cyclic relationship detected for member group ID \"%.*s\"",
           STR_ARG(cyclic.items[0]));
    return OK;
}

static RESULT set_membership(View view, Str group_id, PrincipalKind kind, Str member_id, bool is_member)
{
    const Principal *member;
    GUARD(principal_by_id(view, kind, member_id, &member));
    ENSURE_WRAPPED(member != NULL, ERR_INVALID, "%s",
                   kind == PRINCIPAL_ENTITY ? "invalid entity ID in member_entity_ids"
                                            : "invalid member group ID in member_group_ids");
    Principal changed = principal_copy(txn_arena(view.txn), member);
    if (is_member)
        strlist_add(txn_arena(view.txn), &changed.group_ids, group_id);
    else
        strlist_remove(&changed.group_ids, group_id);
    return principal_save(view, member, &changed);
}

Result group_set_members(View view, Str group_id, PrincipalKind kind, StrList member_ids)
{
    Arena *arena = txn_arena(view.txn);
    StrList wanted = strlist_copy(arena, member_ids);
    strlist_sort_unique(&wanted);
    StrList present;
    GUARD(group_list_members(view, group_id, kind, &present));
    const StrList joining = strlist_difference(arena, wanted, present);
    const StrList leaving = strlist_difference(arena, present, wanted);
    if (kind == PRINCIPAL_GROUP)
        GUARD(check_no_cycle(view, group_id, joining));

    STRLIST_EACH (id, joining)
        GUARD(set_membership(view, group_id, kind, *id, true));
    STRLIST_EACH (id, leaving)
        GUARD(set_membership(view, group_id, kind, *id, false));
    return OK;
}
