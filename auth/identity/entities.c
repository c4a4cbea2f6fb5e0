/* `identity/entity`: creating, reading, listing and deleting entities. */
#include "auth/identity/responses.h"
#include "auth/identity/routes.h"

static RESULT write_entity(Request *request, Response *response)
{
    const Principal *before;
    Principal entity;
    GUARD(principal_from_request(request, PRINCIPAL_ENTITY, &before, &entity));
    entity.disabled = field_bool(request, "disabled", entity.disabled);
    GUARD(principal_save(request->storage, before, &entity));
    if (before != NULL)
        return OK;

    principal_warn_of_name(request, response);
    Json *data = response_data(request, response);
    json_set_str(data, "id", entity.id);
    json_set_str(data, "name", entity.name);
    json_set(data, "aliases", NULL);
    return OK;
}

static RESULT read_entity(Request *request, Response *response)
{
    const Principal *entity;
    GUARD(principal_in_path(request, PRINCIPAL_ENTITY, &entity));
    return describe_principal(request, entity, response);
}

static RESULT delete_entity(Request *request, UNUSED Response *response)
{
    const Principal *entity;
    GUARD(principal_in_path(request, PRINCIPAL_ENTITY, &entity));
    return entity != NULL ? principal_delete(request->storage, entity) : OK;
}

static RESULT delete_entities(Request *request, UNUSED Response *response)
{
    const StrList ids = field_strings(request, "entity_ids");
    ENSURE(ids.count > 0, ERR_INVALID, "missing entity ids to delete");
    STRLIST_EACH (id, ids) {
        const Principal *entity;
        GUARD(principal_by_id(request->storage, PRINCIPAL_ENTITY, *id, &entity));
        if (entity != NULL)
            GUARD(principal_delete(request->storage, entity));
    }
    return OK;
}

static RESULT list_entity_ids(Request *request, Response *response)
{
    return describe_ids(request, PRINCIPAL_ENTITY, response);
}

static RESULT list_entity_names(Request *request, Response *response)
{
    return describe_names(request, PRINCIPAL_ENTITY, response);
}

static const Field ENTITY_FIELDS[] = {
    {"metadata", FIELD_STRING_MAP, "Strings by name, which policy templates can use."},
    {"policies", FIELD_STRINGS, "Policies that every token of the entity has."},
    {"disabled", FIELD_BOOL, "While set, the entity cannot log in and its tokens are refused, but not revoked."},
    {0},
};

static const Field BATCH_FIELDS[] = {
    {"entity_ids", FIELD_STRINGS, "The entities to delete.", FIELD_REQUIRED},
    {0},
};

const Route ENTITY_ROUTES[] = {
    {"entity", "Creates an entity, or changes the one with this id or name.", .fields = ID_AND_NAME_FIELDS,
     .more_fields = ENTITY_FIELDS, .write = write_entity},
    {"entity/id", "Lists entities by id.", .fields = PAGE_FIELDS, .list = list_entity_ids},
    {"entity/id/{id}", "An entity, by its id.", .fields = ID_AND_NAME_FIELDS, .more_fields = ENTITY_FIELDS,
     .read = read_entity, .write = write_entity, .remove = delete_entity},
    {"entity/name", "Lists entities by name.", .fields = PAGE_FIELDS, .list = list_entity_names},
    {"entity/name/{name...}", "An entity, by its name.", .fields = NAME_IN_PATH_FIELDS, .more_fields = ENTITY_FIELDS,
     .read = read_entity, .write = write_entity, .remove = delete_entity},
    {"entity/batch-delete", "Deletes several entities at once.", .fields = BATCH_FIELDS, .write = delete_entities},
    {0},
};
