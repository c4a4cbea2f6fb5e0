#include "auth/identity/principal_record.h"

#include "base/json/numbers.h"

static Alias decode_alias(Arena *arena, const Json *document)
{
    return (Alias){
        .id = json_get_str(document, "id"),
        .name = json_get_str(document, "name"),
        .mount_accessor = json_get_str(document, "mount_accessor"),
        .is_glob = json_get_bool(document, "glob"),
        .is_local = json_get_bool(document, "local"),
        .metadata = json_get(document, "metadata"),
        .custom_metadata = json_get(document, "custom_metadata"),
        .merged_from = json_get_strings(arena, document, "merged_from"),
        .created = json_get_int(document, "created"),
        .updated = json_get_int(document, "updated"),
    };
}

static RESULT decode_principal(Arena *arena, const Json *document, const void **out)
{
    const Json *aliases = json_get(document, "aliases");
    Principal *principal = ARENA_NEW(arena, Principal);
    ENSURE_ALLOCATED(principal);
    *principal = (Principal){
        .kind = json_get_bool(document, "group") ? PRINCIPAL_GROUP : PRINCIPAL_ENTITY,
        .id = json_get_str(document, "id"),
        .name = json_get_str(document, "name"),
        .metadata = json_get(document, "metadata"),
        .policies = json_get_strings(arena, document, "policies"),
        .group_ids = json_get_strings(arena, document, "group_ids"),
        .aliases = ARENA_ARRAY(arena, Alias, json_count(aliases)),
        .created = json_get_int(document, "created"),
        .updated = json_get_int(document, "updated"),
        .revision = json_get_count(document, "revision"),
        .disabled = json_get_bool(document, "disabled"),
        .merged_ids = json_get_strings(arena, document, "merged_ids"),
        .external = json_get_bool(document, "external"),
        .was_given_policies = json_get_bool(document, "given_policies"),
        .was_given_entities = json_get_bool(document, "given_entities"),
    };
    GUARD(arena_check(arena));
    JSON_EACH_ITEM (alias, aliases)
        principal->aliases[principal->alias_count++] = decode_alias(arena, alias);
    *out = principal;
    return OK;
}

const RecordType PRINCIPAL_RECORD = {.decode = decode_principal, .flat = true};

/* What is absent, empty or false is left out. */

static void put_object(Json *document, const char *key, const Json *object)
{
    if (object != NULL)
        json_set(document, key, object);
}

static void put_strings(Json *document, const char *key, StrList strings)
{
    if (strings.count > 0)
        json_set_strings(document, key, strings);
}

static void put_flag(Json *document, const char *key, bool flag)
{
    if (flag)
        json_set_bool(document, key, true);
}

static const Json *alias_to_document(Arena *arena, const Alias *alias)
{
    Json *document = json_new_object(arena);
    json_set_str(document, "id", alias->id);
    json_set_str(document, "name", alias->name);
    json_set_str(document, "mount_accessor", alias->mount_accessor);
    put_flag(document, "glob", alias->is_glob);
    put_flag(document, "local", alias->is_local);
    put_object(document, "metadata", alias->metadata);
    put_object(document, "custom_metadata", alias->custom_metadata);
    put_strings(document, "merged_from", alias->merged_from);
    json_set_int(document, "created", alias->created);
    json_set_int(document, "updated", alias->updated);
    return document;
}

const Json *principal_to_document(Arena *arena, const Principal *principal)
{
    Json *aliases = json_new_array(arena);
    for (size_t i = 0; i < principal->alias_count; i++)
        json_push(aliases, alias_to_document(arena, &principal->aliases[i]));

    Json *document = json_new_object(arena);
    put_flag(document, "group", principal->kind == PRINCIPAL_GROUP);
    json_set_str(document, "id", principal->id);
    json_set_str(document, "name", principal->name);
    put_object(document, "metadata", principal->metadata);
    put_strings(document, "policies", principal->policies);
    put_strings(document, "group_ids", principal->group_ids);
    json_set(document, "aliases", aliases);
    json_set_int(document, "created", principal->created);
    json_set_int(document, "updated", principal->updated);
    json_set_int(document, "revision", principal->revision);
    put_flag(document, "disabled", principal->disabled);
    put_strings(document, "merged_ids", principal->merged_ids);
    put_flag(document, "external", principal->external);
    put_flag(document, "given_policies", principal->was_given_policies);
    put_flag(document, "given_entities", principal->was_given_entities);
    return document;
}
