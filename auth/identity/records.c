#include "auth/identity/records.h"

#include "api/records/areas.h"
#include "auth/identity/glob_aliases.h"
#include "auth/identity/principal_record.h"
#include "auth/token_namespace.h"
#include "base/encoding.h"

#define UUID_LENGTH 36
#define LONGEST_ID (UUID_LENGTH + 1 + 2 * NAMESPACE_ID_SIZE)
#define MERGED_FOLDER STR("merged/")

/* Where one kind is kept. Every row outside `records` is an index row, which holds the id of its principal. */
typedef struct {
    Str noun;
    Str records;
    Str names;
    Str alias_ids;
    Str alias_names;
    Str members; /* a folder for each group */
} Folders;

static const Folders FOLDERS[] = {
    [PRINCIPAL_ENTITY] = {STR_INIT("entity_"), STR_INIT("entities/"), STR_INIT("entity-names/"),
                          STR_INIT("entity-alias-ids/"), STR_INIT("entity-alias-names/"), STR_INIT("entity-members/")},
    [PRINCIPAL_GROUP] = {STR_INIT("group_"), STR_INIT("groups/"), STR_INIT("group-names/"),
                         STR_INIT("group-alias-ids/"), STR_INIT("group-alias-names/"), STR_INIT("group-members/")},
};

View identity_view(Txn *txn, const Namespace *ns)
{
    return view_of_area(txn, ns, AREA_IDENTITY);
}

/* A keyed hash of two strings, of which the first holds no NUL, as a UUID. */
static Str derive(View view, Str scope, Str text)
{
    Buf input = buf_new(txn_arena(view.txn));
    buf_add(&input, STR("\0identity\0"));
    buf_add(&input, scope);
    buf_add_byte(&input, '\0');
    buf_add(&input, text);
    uint8_t hash[NAME_HASH_SIZE];
    name_hash(view.ns->hash_key, buf_str(&input), hash);
    return uuid_format(txn_arena(view.txn), hash);
}

/* Names may hold any byte, and a retired alias's row outlives its user: so rows are named by hash. */
static Str name_row(View view, Str folder, Str mount_accessor, Str name)
{
    Arena *arena = txn_arena(view.txn);
    return str_concat(arena, folder, derive(view, mount_accessor, str_lower(arena, name)));
}

static Str members_folder(Arena *arena, PrincipalKind kind, Str group_id)
{
    return str_format(arena, "%.*s%.*s/", STR_ARG(FOLDERS[kind].members), STR_ARG(group_id));
}

static bool could_be_id(Str id)
{
    return id.len >= UUID_LENGTH && id.len <= LONGEST_ID && !str_has_byte(id, '/');
}

Result principal_by_id(View view, PrincipalKind kind, Str id, const Principal **out)
{
    *out = NULL;
    view.prefix = FOLDERS[kind].records;
    return could_be_id(id) ? VIEW_GET(view, &PRINCIPAL_RECORD, id, out) : OK;
}

static RESULT follow_index(View view, PrincipalKind kind, Str row_name, const Principal **out)
{
    const Json *row;
    GUARD(VIEW_GET(view, &FLAT_JSON_RECORD, row_name, &row));
    return principal_by_id(view, kind, json_get_str(row, "id"), out);
}

static RESULT follow_id_index(View view, PrincipalKind kind, Str folder, Str id, const Principal **out)
{
    *out = NULL;
    return could_be_id(id) ? follow_index(view, kind, str_concat(txn_arena(view.txn), folder, id), out) : OK;
}

Result principal_by_name(View view, PrincipalKind kind, Str name, const Principal **out)
{
    return follow_index(view, kind, name_row(view, FOLDERS[kind].names, STR_EMPTY, name), out);
}

Result alias_find(View view, PrincipalKind kind, Str id, const Principal **owner, const Alias **out)
{
    *out = NULL;
    GUARD(follow_id_index(view, kind, FOLDERS[kind].alias_ids, id, owner));
    for (size_t i = 0; *owner != NULL && i < (*owner)->alias_count; i++) {
        if (str_eq((*owner)->aliases[i].id, id))
            *out = &(*owner)->aliases[i];
    }
    ENSURE(*owner == NULL || *out != NULL, ERR_INTERNAL, "the index of aliases is inconsistent");
    return OK;
}

Result alias_find_named(View view, PrincipalKind kind, Str mount_accessor, Str name, const Principal **owner,
                        const Alias **out)
{
    *owner = NULL;
    if (!str_has_byte(mount_accessor, '\0'))
        GUARD(follow_index(view, kind, name_row(view, FOLDERS[kind].alias_names, mount_accessor, name), owner));
    *out = *owner != NULL ? alias_on_mount(*owner, mount_accessor) : NULL;
    ENSURE(*owner == NULL || *out != NULL, ERR_INTERNAL, "the index of aliases is inconsistent");
    return OK;
}

Result entity_by_merged_id(View view, Str merged_id, const Principal **out)
{
    return follow_id_index(view, PRINCIPAL_ENTITY, MERGED_FOLDER, merged_id, out);
}

Result entity_derive_ids(View view, Str mount_accessor, Str alias_name, Str *entity_uuid, Str *alias_id)
{
    const Str row_name = name_row(view, FOLDERS[PRINCIPAL_ENTITY].alias_names, mount_accessor, alias_name);
    const Json *row;
    GUARD(VIEW_GET(view, &FLAT_JSON_RECORD, row_name, &row));
    *entity_uuid = derive(view, row_name, json_get_str(row, "salt"));
    *alias_id = token_add_namespace(txn_arena(view.txn), view.ns, derive(view, *entity_uuid, STR_EMPTY));
    return OK;
}

Result principal_list(View view, PrincipalKind kind, StrList *out)
{
    return view_list(view, FOLDERS[kind].records, out);
}

Result alias_list(View view, PrincipalKind kind, StrList *out)
{
    return view_list(view, FOLDERS[kind].alias_ids, out);
}

Result group_list_members(View view, Str group_id, PrincipalKind kind, StrList *out)
{
    return view_list(view, members_folder(txn_arena(view.txn), kind, group_id), out);
}

Result alias_random_id(View view, Str *out)
{
    GUARD(random_uuid(txn_arena(view.txn), out));
    *out = token_add_namespace(txn_arena(view.txn), view.ns, *out);
    return OK;
}

Principal principal_new(View view, PrincipalKind kind, Str uuid)
{
    const Str name = str_concat(txn_arena(view.txn), FOLDERS[kind].noun, uuid);
    return (Principal){.kind = kind,
                       .id = token_add_namespace(txn_arena(view.txn), view.ns, uuid),
                       .name = name,
                       .created = txn_now(view.txn)};
}

Result principal_new_random(View view, PrincipalKind kind, Principal *out)
{
    Str uuid;
    GUARD(random_uuid(txn_arena(view.txn), &uuid));
    *out = principal_new(view, kind, uuid);
    return OK;
}

Principal principal_copy(Arena *arena, const Principal *principal)
{
    Principal copy = *principal;
    copy.policies = strlist_copy(arena, principal->policies);
    copy.group_ids = strlist_copy(arena, principal->group_ids);
    copy.merged_ids = strlist_copy(arena, principal->merged_ids);
    copy.was_given_policies = copy.was_given_entities = false;
    copy.aliases = ARENA_ARRAY(arena, Alias, principal->alias_count);
    copy.alias_count = copy.aliases != NULL ? principal->alias_count : 0;
    for (size_t i = 0; i < copy.alias_count; i++)
        copy.aliases[i] = principal->aliases[i];
    return copy;
}

/* The names of all index rows that lead to the principal, which may be NULL. Sorted. */
static StrList index_rows(View view, const Principal *principal)
{
    StrList rows = {0};
    if (principal == NULL)
        return rows;
    Arena *arena = txn_arena(view.txn);
    const Folders *folders = &FOLDERS[principal->kind];
    strlist_add(arena, &rows, name_row(view, folders->names, STR_EMPTY, principal->name));
    for (size_t i = 0; i < principal->alias_count; i++) {
        const Alias *alias = &principal->aliases[i];
        strlist_add(arena, &rows, str_concat(arena, folders->alias_ids, alias->id));
        strlist_add(arena, &rows, name_row(view, folders->alias_names, alias->mount_accessor, alias->name));
    }
    STRLIST_EACH (group_id, principal->group_ids)
        strlist_add(arena, &rows, str_concat(arena, members_folder(arena, principal->kind, *group_id), principal->id));
    STRLIST_EACH (merged_id, principal->merged_ids)
        strlist_add(arena, &rows, str_concat(arena, MERGED_FOLDER, *merged_id));
    strlist_sort_unique(&rows);
    return rows;
}

static RESULT put_index_row(View view, Str row_name, const char *member, Str value)
{
    Json *row = json_new_object(txn_arena(view.txn));
    json_set_str(row, member, value);
    return view_put(view, &FLAT_JSON_RECORD, row_name, row);
}

/* A row that another principal has taken is left alone. An entity alias's row stays, with a salt for
 * entity_derive_ids. */
static RESULT retire_index_row(View view, Str row_name, Str owner_id)
{
    const Json *row;
    GUARD(VIEW_GET(view, &FLAT_JSON_RECORD, row_name, &row));
    if (!str_eq(json_get_str(row, "id"), owner_id))
        return OK;
    if (!str_starts(row_name, FOLDERS[PRINCIPAL_ENTITY].alias_names))
        return view_delete(view, &FLAT_JSON_RECORD, row_name);
    Str salt;
    GUARD(random_uuid(txn_arena(view.txn), &salt));
    return put_index_row(view, row_name, "salt", salt);
}

static RESULT update_indexes(View view, const Principal *before, const Principal *after)
{
    Arena *arena = txn_arena(view.txn);
    const StrList old_rows = index_rows(view, before);
    const StrList new_rows = index_rows(view, after);
    const StrList removed = strlist_difference(arena, old_rows, new_rows);
    const StrList added = strlist_difference(arena, new_rows, old_rows);
    for (size_t i = 0; before != NULL && i < removed.count; i++)
        GUARD(retire_index_row(view, removed.items[i], before->id));
    for (size_t i = 0; after != NULL && i < added.count; i++)
        GUARD(put_index_row(view, added.items[i], "id", after->id));
    return globs_update(view, before, after);
}

Result principal_save(View view, const Principal *before, Principal *after)
{
    strlist_sort_unique(&after->group_ids);
    after->updated = txn_now(view.txn);
    after->revision++;
    return principal_put(view, before, after);
}

Result principal_put(View view, const Principal *before, const Principal *after)
{
    GUARD(update_indexes(view, before, after));
    view.prefix = FOLDERS[after->kind].records;
    return view_put(view, &PRINCIPAL_RECORD, after->id, principal_to_document(txn_arena(view.txn), after));
}

Result principal_delete(View view, const Principal *principal)
{
    GUARD(update_indexes(view, principal, NULL));
    view.prefix = FOLDERS[principal->kind].records;
    return view_delete(view, &PRINCIPAL_RECORD, principal->id);
}

Alias *alias_on_mount(const Principal *principal, Str mount_accessor)
{
    for (size_t i = 0; i < principal->alias_count; i++) {
        if (str_eq(principal->aliases[i].mount_accessor, mount_accessor))
            return &principal->aliases[i];
    }
    return NULL;
}

Result alias_add(Arena *arena, Principal *principal, Alias alias)
{
    Alias *aliases = ARENA_ARRAY(arena, Alias, principal->alias_count + 1);
    ENSURE_ALLOCATED(aliases);
    for (size_t i = 0; i < principal->alias_count; i++)
        aliases[i] = principal->aliases[i];
    aliases[principal->alias_count++] = alias;
    principal->aliases = aliases;
    return OK;
}

void alias_remove(Principal *principal, Str id)
{
    size_t kept = 0;
    for (size_t i = 0; i < principal->alias_count; i++) {
        if (!str_eq(principal->aliases[i].id, id))
            principal->aliases[kept++] = principal->aliases[i];
    }
    principal->alias_count = kept;
}
