/* `identity/entity-alias`: the names by which login methods know an entity. */
#include "auth/identity/responses.h"
#include "auth/identity/routes.h"

static Str canonical_id_of(const Request *request)
{
    const Str id = field_str(request, "canonical_id");
    return id.len > 0 ? id : field_str(request, "entity_id");
}

static RESULT attach(const Request *request, const Principal *before, Principal *entity, Alias alias,
                     Response *response)
{
    alias.updated = request->now;
    GUARD(alias_add(request->arena, entity, alias));
    GUARD(principal_save(request->storage, before, entity));
    alias_answer_write(request, response, entity->id, alias.id);
    return OK;
}

static RESULT create_alias(const Request *request, Alias alias, Response *response)
{
    GUARD(alias_check_mount(request, alias.mount_accessor));
    GUARD(alias_random_id(request->storage, &alias.id));
    alias.created = request->now;

    const Principal *owner = NULL;
    Principal entity;
    if (canonical_id_of(request).len == 0) {
        GUARD(principal_new_random(request->storage, PRINCIPAL_ENTITY, &entity));
    } else {
        GUARD(principal_by_id(request->storage, PRINCIPAL_ENTITY, canonical_id_of(request), &owner));
        ENSURE(owner != NULL, ERR_INVALID, "invalid canonical ID");
        entity = principal_copy(request->arena, owner);
    }
    ENSURE(alias_on_mount(&entity, alias.mount_accessor) == NULL, ERR_INVALID,
           "Alias already exists for requested entity and mount accessor");
    return attach(request, owner, &entity, alias, response);
}

static RESULT check_new_name(const Request *request, const Alias *alias)
{
    GUARD(alias_check_mount(request, alias->mount_accessor));
    const Principal *holder;
    const Alias *held;
    GUARD(alias_find_named(request->storage, PRINCIPAL_ENTITY, alias->mount_accessor, alias->name, &holder, &held));
    ENSURE(held == NULL || str_eq(held->id, alias->id), ERR_INVALID,
           "alias with combination of mount accessor and name already exists");
    return OK;
}

static RESULT update_alias(const Request *request, const Principal *owner, const Alias *before, Alias alias,
                           Response *response)
{
    const Str target_id = canonical_id_of(request);
    const bool moves = target_id.len > 0 && !str_eq(target_id, owner->id);
    if (!str_eq(alias.name, before->name) || !str_eq(alias.mount_accessor, before->mount_accessor))
        GUARD(check_new_name(request, &alias));
    else if (!moves && json_same(alias.custom_metadata, before->custom_metadata))
        return OK;

    Principal entity = principal_copy(request->arena, owner);
    alias_remove(&entity, alias.id);
    if (moves) {
        GUARD(principal_save(request->storage, owner, &entity));
        GUARD(principal_by_id(request->storage, PRINCIPAL_ENTITY, target_id, &owner));
        ENSURE(owner != NULL, ERR_INVALID, "given 'canonical_id' is not associated with an entity");
        entity = principal_copy(request->arena, owner);
    }
    ENSURE(alias_on_mount(&entity, alias.mount_accessor) == NULL, ERR_INVALID,
           "Alias cannot be updated as the given entity already has an alias for this mount ");
    return attach(request, owner, &entity, alias, response);
}

static RESULT find_target(const Request *request, const Principal **owner, const Alias **alias)
{
    if (field_str(request, "id").len > 0) {
        GUARD(alias_find(request->storage, PRINCIPAL_ENTITY, field_str(request, "id"), owner, alias));
        ENSURE(*alias != NULL, ERR_INVALID, "invalid alias ID provided");
        return OK;
    }
    const Str name = field_str(request, "name");
    const Str accessor = field_str(request, "mount_accessor");
    ENSURE(name.len > 0 && accessor.len > 0, ERR_INVALID, "'id' or 'mount_accessor' and 'name' must be provided");
    return alias_find_named(request->storage, PRINCIPAL_ENTITY, accessor, name, owner, alias);
}

static RESULT write_alias(Request *request, Response *response)
{
    const Json *custom_metadata = field_get(request, "custom_metadata");
    GUARD(metadata_check_size(custom_metadata, "custom_metadata"));
    const Principal *owner;
    const Alias *before;
    GUARD(find_target(request, &owner, &before));

    Alias alias = before != NULL ? *before : (Alias){0};
    if (field_str(request, "name").len > 0)
        alias.name = field_str(request, "name");
    if (field_str(request, "mount_accessor").len > 0)
        alias.mount_accessor = field_str(request, "mount_accessor");
    /* Only a write by id keeps what it leaves out. */
    if (custom_metadata != NULL || field_str(request, "id").len == 0)
        alias.custom_metadata = json_copy_object(request->arena, custom_metadata);
    return before != NULL ? update_alias(request, owner, before, alias, response)
                          : create_alias(request, alias, response);
}

static RESULT read_alias(Request *request, Response *response)
{
    return describe_alias(request, PRINCIPAL_ENTITY, response);
}

static RESULT delete_alias(Request *request, UNUSED Response *response)
{
    const Principal *owner;
    const Alias *alias;
    GUARD(alias_find(request->storage, PRINCIPAL_ENTITY, field_str(request, "id"), &owner, &alias));
    if (alias == NULL)
        return OK;
    Principal entity = principal_copy(request->arena, owner);
    alias_remove(&entity, alias->id);
    return principal_save(request->storage, owner, &entity);
}

static RESULT list_aliases(Request *request, Response *response)
{
    return describe_alias_ids(request, PRINCIPAL_ENTITY, response);
}

static const Field ALIAS_FIELDS[] = {
    {"id", FIELD_STRING, "The id of the alias to change."},
    {"name", FIELD_STRING, "What the login method calls the user."},
    {"mount_accessor", FIELD_STRING, "The accessor of the login method."},
    {"canonical_id", FIELD_STRING, "The entity that the alias belongs to. Without it a new alias gets a new entity."},
    {"entity_id", FIELD_STRING, "An older name for `canonical_id`.", FIELD_DEPRECATED},
    {"custom_metadata", FIELD_STRING_MAP, "Strings by name that logins leave alone."},
    {0},
};

/* clang-format off */
#define ALIAS_ROUTES(base)                                                                                         \
    {base, "Creates an alias of an entity, or changes one.", .fields = ALIAS_FIELDS, .write = write_alias},        \
    {base "/id", "Lists the aliases of entities.", .fields = PAGE_FIELDS, .list = list_aliases},                   \
    {base "/id/{id}", "An alias of an entity.", .fields = ALIAS_FIELDS, .read = read_alias, .write = write_alias,  \
     .remove = delete_alias}
/* clang-format on */

/* The last two are older names of the first. */
const Route ENTITY_ALIAS_ROUTES[] = {ALIAS_ROUTES("entity-alias"), ALIAS_ROUTES("alias"), ALIAS_ROUTES("persona"), {0}};
