/* `identity/entity/merge`. */
#include "auth/identity/routes.h"

#define MERGE_MAX_IDS 1000

/* Moves an alias to the target, unless the target has one on the same mount that is to be kept. */
static RESULT merge_alias(const Request *request, const Principal *from, Alias alias, Principal *target)
{
    const Alias *conflicting = alias_on_mount(target, alias.mount_accessor);
    if (conflicting != NULL) {
        const StrList keep = field_strings(request, "conflicting_alias_ids_to_keep");
        ENSURE_WRAPPED(
            strlist_has(keep, conflicting->id) != strlist_has(keep, alias.id), ERR_INVALID,
            "the entities have aliases with the same mount accessor %.*s: name exactly one of %.*s and %.*s in "
            "conflicting_alias_ids_to_keep",
            STR_ARG(alias.mount_accessor), STR_ARG(conflicting->id), STR_ARG(alias.id));
        if (strlist_has(keep, conflicting->id))
            return OK;
        alias_remove(target, conflicting->id);
    }
    alias.merged_from = strlist_copy(request->arena, alias.merged_from);
    strlist_add(request->arena, &alias.merged_from, from->id);
    return alias_add(request->arena, target, alias);
}

static RESULT merge_entity(const Request *request, Str from_id, Principal *target)
{
    ENSURE(!str_eq(from_id, target->id), ERR_INVALID, "to_entity_id should not be present in from_entity_ids");
    const Principal *from;
    GUARD(principal_by_id(request->storage, PRINCIPAL_ENTITY, from_id, &from));
    ENSURE(from != NULL, ERR_INVALID, "entity id to merge from is invalid");

    for (size_t i = 0; i < from->alias_count; i++)
        GUARD(merge_alias(request, from, from->aliases[i], target));
    strlist_add_all(request->arena, &target->group_ids, from->group_ids);
    strlist_add_all(request->arena, &target->merged_ids, from->merged_ids);
    strlist_add(request->arena, &target->merged_ids, from->id);
    return principal_delete(request->storage, from);
}

static RESULT merge_entities(Request *request, UNUSED Response *response)
{
    StrList from_ids = strlist_copy(request->arena, field_strings(request, "from_entity_ids"));
    strlist_sort_unique(&from_ids);
    ENSURE(field_str(request, "to_entity_id").len > 0, ERR_INVALID, "missing entity id to merge to");
    ENSURE(from_ids.count > 0, ERR_INVALID, "missing entity ids to merge from");
    ENSURE(from_ids.count <= MERGE_MAX_IDS &&
               json_count(field_get(request, "conflicting_alias_ids_to_keep")) <= MERGE_MAX_IDS,
           ERR_INVALID, "a merge cannot name more than %d entities, or aliases", MERGE_MAX_IDS);
    const Principal *before;
    GUARD(principal_by_id(request->storage, PRINCIPAL_ENTITY, field_str(request, "to_entity_id"), &before));
    ENSURE(before != NULL, ERR_INVALID, "entity id to merge to is invalid");

    Principal target = principal_copy(request->arena, before);
    STRLIST_EACH (id, from_ids)
        GUARD(merge_entity(request, *id, &target));
    return principal_save(request->storage, before, &target);
}

static const Field MERGE_FIELDS[] = {
    {"to_entity_id", FIELD_STRING, "The entity that remains.", FIELD_REQUIRED},
    {"from_entity_ids", FIELD_STRINGS, "The entities whose aliases, groups and tokens it takes over.", FIELD_REQUIRED},
    {"conflicting_alias_ids_to_keep", FIELD_STRINGS, "Of two aliases on one mount, the one that remains."},
    {"force", FIELD_BOOL, "Has no effect: it concerns MFA secrets, which Coffer does not keep."},
    {0},
};

const Route ENTITY_MERGE_ROUTES[] = {
    {"entity/merge", "Merges entities into one.", .fields = MERGE_FIELDS, .write = merge_entities},
    {0},
};
