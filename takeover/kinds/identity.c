/* Entities and groups, with their aliases. OpenBao keeps them in 256 buckets of each kind, by the hash of their ids,
 * and the aliases on local mounts in buckets of their own. It lists a group's entities in the group, where Coffer lists
 * an entity's groups in the entity. */
#include "auth/identity/principal_record.h"
#include "base/crypto/digest.h"
#include "base/json/numbers.h"
#include "base/strmap.h"
#include "policy/policy_names.h"
#include "takeover/format/compression.h"
#include "takeover/format/protobuf.h"
#include "takeover/kinds/kinds.h"

#define ENTITY_BUCKETS "packer/buckets/"
#define GROUP_BUCKETS "packer/group/buckets/"
#define LOCAL_ALIAS_BUCKETS "packer/local-aliases/buckets/"
#define BUCKET_COUNT 256
#define TYPE_URL "type.googleapis.com/identity."

static PrincipalKind kind_of_row(Str row)
{
    return str_starts(row, STR(GROUP_BUCKETS)) ? PRINCIPAL_GROUP : PRINCIPAL_ENTITY;
}

static Str path_of(Arena *arena, PrincipalKind kind, Str id)
{
    return str_concat(arena, kind == PRINCIPAL_GROUP ? STR("group/id/") : STR("entity/id/"), id);
}

static View view_of(const Item *item)
{
    return identity_view(item->txn, item->ns);
}

/* Buckets */

static RESULT decode_bucket(Arena *arena, Str value, Bao__Bucket **out)
{
    GUARD(bao_decompress(arena, value, &value));
    GUARD(PROTO_DECODE(arena, bucket, value, out));
    for (size_t i = 0; i < (*out)->n_items; i++)
        ENSURE((*out)->items[i]->content != NULL, ERR_INVALID, "an item of the bucket is empty");
    return OK;
}

/* One that has no row is empty. */
static RESULT read_bucket(const Item *item, const char *folder, Str number, Bao__Bucket **out)
{
    const Str name = str_concat(item->arena, str_of(folder), number);
    Row row;
    GUARD(item_read(item, name, &row));
    if (row.present)
        GUARD(decode_bucket(item->arena, row.value, out));
    else
        *out = PROTO_NEW(item->arena, Bao__Bucket, bucket);
    ENSURE_ALLOCATED(*out);
    (*out)->name = proto_bytes(name);
    return OK;
}

static RESULT write_bucket(const Item *item, const Bao__Bucket *bucket)
{
    if (bucket->n_items == 0)
        return item_delete(item, proto_str(bucket->name));
    Str value;
    GUARD(bao_compress(item->arena, BAO_SNAPPY, proto_encode(item->arena, &bucket->base), &value));
    return item_write(item, proto_str(bucket->name), value);
}

static const Bao__BucketItem *bucket_find(const Bao__Bucket *bucket, Str id)
{
    for (size_t i = 0; i < bucket->n_items; i++) {
        if (str_eq(proto_str(bucket->items[i]->id), id))
            return bucket->items[i];
    }
    return NULL;
}

static void bucket_remove(Bao__Bucket *bucket, Str id)
{
    size_t kept = 0;
    for (size_t i = 0; i < bucket->n_items; i++) {
        if (!str_eq(proto_str(bucket->items[i]->id), id))
            bucket->items[kept++] = bucket->items[i];
    }
    bucket->n_items = kept;
}

static RESULT bucket_add(Arena *arena, Bao__Bucket *bucket, Str id, Str type_url, const ProtobufCMessage *message)
{
    Bao__BucketItem **items = ARENA_ARRAY(arena, Bao__BucketItem *, bucket->n_items + 1);
    Bao__BucketItem *added = PROTO_NEW(arena, Bao__BucketItem, bucket_item);
    Bao__Any *content = PROTO_NEW(arena, Bao__Any, any);
    GUARD(arena_check(arena));
    content->type_url = proto_bytes(type_url);
    content->message = proto_bytes(proto_encode(arena, message));
    added->id = proto_bytes(id);
    added->content = content;
    for (size_t i = 0; i < bucket->n_items; i++)
        items[i] = bucket->items[i];
    items[bucket->n_items++] = added;
    bucket->items = items;
    return OK;
}

/* Messages as principals */

/* An entity or a group as its bucket has it. An entity does not have its groups yet. */
typedef struct {
    Principal principal;
    StrList member_ids; /* of a group: its entities */
    Str namespace_id;
    bool has_mfa_secrets;
} Decoded;

typedef struct {
    Decoded *items;
    size_t count;
} DecodedBucket;

static const Json *map_or_null(Arena *arena, Bao__Pair *const *pairs, size_t count)
{
    return count > 0 ? proto_map(arena, pairs, count) : NULL;
}

static RESULT add_aliases(Arena *arena, Bao__Alias *const *aliases, size_t count, Principal *owner)
{
    for (size_t i = 0; i < count; i++) {
        const Bao__Alias *from = aliases[i];
        const Alias alias = {
            .id = proto_str(from->id),
            .name = proto_str(from->name),
            .mount_accessor = proto_str(from->mount_accessor),
            .is_local = from->local,
            .metadata = map_or_null(arena, from->metadata, from->n_metadata),
            .custom_metadata = map_or_null(arena, from->custom_metadata, from->n_custom_metadata),
            .merged_from = proto_strings(arena, from->merged_from, from->n_merged_from),
            .created = proto_time(from->created),
            .updated = proto_time(from->updated),
        };
        alias_remove(owner, alias.id);
        GUARD(alias_add(arena, owner, alias));
    }
    return OK;
}

static RESULT decode_entity(Arena *arena, Str message, const Bao__Bucket *local_aliases, Decoded *out)
{
    Bao__Entity *entity = NULL;
    GUARD(PROTO_DECODE(arena, entity, message, &entity));
    out->principal = (Principal){
        .kind = PRINCIPAL_ENTITY,
        .id = proto_str(entity->id),
        .name = proto_str(entity->name),
        .metadata = map_or_null(arena, entity->metadata, entity->n_metadata),
        .policies = proto_strings(arena, entity->policies, entity->n_policies),
        .created = proto_time(entity->created),
        .updated = proto_time(entity->updated),
        .disabled = entity->disabled,
        .merged_ids = proto_strings(arena, entity->merged_ids, entity->n_merged_ids),
    };
    out->namespace_id = proto_str(entity->namespace_id);
    out->has_mfa_secrets = entity->n_mfa_secrets > 0;
    GUARD(add_aliases(arena, entity->aliases, entity->n_aliases, &out->principal));
    const Bao__BucketItem *item = bucket_find(local_aliases, out->principal.id);
    if (item == NULL)
        return OK;
    Bao__LocalAliases *local = NULL;
    GUARD(PROTO_DECODE(arena, local_aliases, proto_str(item->content->message), &local));
    return add_aliases(arena, local->aliases, local->n_aliases, &out->principal);
}

static RESULT decode_group(Arena *arena, Str message, Decoded *out)
{
    Bao__Group *group = NULL;
    GUARD(PROTO_DECODE(arena, group, message, &group));
    out->principal = (Principal){
        .kind = PRINCIPAL_GROUP,
        .id = proto_str(group->id),
        .name = proto_str(group->name),
        .metadata = map_or_null(arena, group->metadata, group->n_metadata),
        .policies = proto_strings(arena, group->policies, group->n_policies),
        .group_ids = proto_strings(arena, group->parent_group_ids, group->n_parent_group_ids),
        .created = proto_time(group->created),
        .updated = proto_time(group->updated),
        .revision = (int64_t)(group->revision & (uint64_t)(JSON_MAX_COUNT - 1)),
        .external = str_is(proto_str(group->type), "external"),
    };
    strlist_sort_unique(&out->principal.group_ids);
    out->member_ids = proto_strings(arena, group->member_entity_ids, group->n_member_entity_ids);
    strlist_sort_unique(&out->member_ids);
    out->namespace_id = proto_str(group->namespace_id);
    return add_aliases(arena, &group->alias, group->alias != NULL, &out->principal);
}

/* The item is a bucket of entities or of groups. */
static RESULT decode_principals(const Item *item, DecodedBucket *out)
{
    Bao__Bucket *bucket = NULL;
    Bao__Bucket *local_aliases = NULL;
    GUARD(decode_bucket(item->arena, item->value, &bucket));
    if (kind_of_row(item->row) == PRINCIPAL_ENTITY)
        GUARD(read_bucket(item, LOCAL_ALIAS_BUCKETS, item->name, &local_aliases));
    *out = (DecodedBucket){ARENA_ARRAY(item->arena, Decoded, bucket->n_items), bucket->n_items};
    GUARD(arena_check(item->arena));
    for (size_t i = 0; i < out->count; i++) {
        const Str message = proto_str(bucket->items[i]->content->message);
        out->items[i] = (Decoded){0};
        GUARD(local_aliases != NULL ? decode_entity(item->arena, message, local_aliases, &out->items[i])
                                    : decode_group(item->arena, message, &out->items[i]));
    }
    return arena_check(item->arena);
}

/* What no single bucket tells */

typedef struct {
    Arena *arena;
    StrMap name_owners; /* for each name, of a principal or of an alias, the least id of those that have it */
    StrMap groups_of;   /* a StrList for each entity's id that a group lists */
    StrMap entities;    /* of those ids, the ones whose entities exist and can be carried */
} Directory;

/* Those under which Coffer finds the principal. It takes no notice of case, as OpenBao does if it has to. */
static StrList names_of(Arena *arena, const Principal *principal)
{
    StrList names = {0};
    strlist_add(arena, &names,
                str_format(arena, "%d/%.*s", principal->kind, STR_ARG(str_lower(arena, principal->name))));
    for (size_t i = 0; i < principal->alias_count; i++) {
        const Alias *alias = &principal->aliases[i];
        strlist_add(arena, &names,
                    str_format(arena, "%d %.*s/%.*s", principal->kind, STR_ARG(alias->mount_accessor),
                               STR_ARG(str_lower(arena, alias->name))));
    }
    return names;
}

static RESULT add_membership(Directory *directory, Str entity_id, Str group_id)
{
    StrList *groups = strmap_get(&directory->groups_of, entity_id);
    if (groups == NULL) {
        groups = ARENA_NEW(directory->arena, StrList);
        ENSURE_ALLOCATED(groups);
        *groups = (StrList){0};
        GUARD(strmap_put(directory->arena, &directory->groups_of, str_copy(directory->arena, entity_id), groups));
    }
    strlist_add(directory->arena, groups, group_id);
    return OK;
}

static RESULT add_to_directory(Arena *scratch, Directory *directory, const Decoded *decoded)
{
    Str *id = ARENA_NEW(directory->arena, Str);
    ENSURE_ALLOCATED(id);
    *id = str_copy(directory->arena, decoded->principal.id);
    const StrList names = names_of(scratch, &decoded->principal);
    STRLIST_EACH (name, names) {
        const Str *owner = strmap_get(&directory->name_owners, *name);
        if (owner == NULL || str_compare(*id, *owner) < 0)
            GUARD(strmap_put(directory->arena, &directory->name_owners, str_copy(directory->arena, *name), id));
    }
    STRLIST_EACH (member_id, decoded->member_ids)
        GUARD(add_membership(directory, *member_id, *id));
    return OK;
}

static RESULT add_bucket_to_directory(Item *item, void *directory)
{
    DecodedBucket bucket;
    if (failed(decode_principals(item, &bucket)))
        return OK; /* it is reported as an item */
    for (size_t i = 0; i < bucket.count; i++)
        GUARD(add_to_directory(item->arena, directory, &bucket.items[i]));
    return OK;
}

static StrList groups_of(Arena *arena, const Directory *directory, Str entity_id)
{
    const StrList *listed = strmap_get(&directory->groups_of, entity_id);
    StrList ids = listed != NULL ? strlist_copy(arena, *listed) : (StrList){0};
    strlist_sort_unique(&ids);
    return ids;
}

static bool are_all_of_namespace(const Item *item, StrList ids)
{
    STRLIST_EACH (id, ids) {
        Str uuid;
        Str namespace_id;
        if (str_cut(*id, '.', &uuid, &namespace_id) ? !str_eq(namespace_id, item->namespace_id)
                                                    : item->ns->parent != NULL)
            return false;
    }
    return true;
}

/* Completes the principal, and says why it cannot be carried, or NULL. */
static const char *prepare(const Item *item, const Directory *directory, Decoded *decoded)
{
    Principal *principal = &decoded->principal;
    if (principal->kind == PRINCIPAL_ENTITY)
        principal->group_ids = groups_of(item->arena, directory, principal->id);
    if (decoded->namespace_id.len > 0 && !str_eq(decoded->namespace_id, item->namespace_id))
        return "it is stored outside its own namespace";
    if (failed(policy_names_assignable(item->arena, principal->policies, &principal->policies)))
        return "it has a policy that Coffer gives to no entity or group, such as root";
    for (size_t i = 0; i < principal->alias_count; i++) {
        if (alias_on_mount(principal, principal->aliases[i].mount_accessor) != &principal->aliases[i])
            return "it has two aliases on one mount";
    }
    const StrList names = names_of(item->arena, principal);
    STRLIST_EACH (name, names) {
        const Str *owner = strmap_get(&directory->name_owners, *name);
        if (owner != NULL && str_compare(*owner, principal->id) < 0)
            return "another has the same name, or an alias of the same name, but for its case: merge or rename them";
    }
    return NULL;
}

static RESULT add_carried_members(Item *item, void *context)
{
    Directory *directory = context;
    DecodedBucket bucket;
    if (failed(decode_principals(item, &bucket)))
        return OK;
    for (Decoded *decoded = bucket.items; decoded < bucket.items + bucket.count; decoded++) {
        const Str id = decoded->principal.id;
        if (strmap_get(&directory->groups_of, id) != NULL && prepare(item, directory, decoded) == NULL)
            GUARD(strmap_put(directory->arena, &directory->entities, str_copy(directory->arena, id), directory));
    }
    return OK;
}

static RESULT load_directory(const Item *item, Arena *lasting, void **out)
{
    Directory *directory = *out = ARENA_NEW(lasting, Directory);
    ENSURE_ALLOCATED(directory);
    *directory = (Directory){.arena = lasting};
    GUARD(item_each_readable_row(item, STR(ENTITY_BUCKETS), add_bucket_to_directory, directory));
    GUARD(item_each_readable_row(item, STR(GROUP_BUCKETS), add_bucket_to_directory, directory));
    if (directory->groups_of.count > 0)
        GUARD(item_each_readable_row(item, STR(ENTITY_BUCKETS), add_carried_members, directory));
    return arena_check(lasting);
}

static RESULT directory_of(const Item *item, const Directory **out)
{
    return item_memo(item, load_directory, (void **)out);
}

/* From OpenBao */

/* All its index rows are written again, since one of them may have been another principal's meanwhile. */
static RESULT replace(const Item *item, PrincipalKind kind, Str id, const Principal *principal)
{
    const Principal *stored = NULL;
    GUARD(principal_by_id(view_of(item), kind, id, &stored));
    if (stored != NULL)
        GUARD(principal_delete(view_of(item), stored));
    return principal != NULL ? principal_put(view_of(item), NULL, principal) : OK;
}

/* Brings the groups of those entities up to date that are, or have been, a group's members. */
static RESULT update_members(const Item *item, const Directory *directory, const Decoded *group)
{
    StrList ids;
    GUARD(group_list_members(view_of(item), group->principal.id, PRINCIPAL_ENTITY, &ids));
    ids = strlist_copy(item->arena, ids);
    strlist_add_all(item->arena, &ids, group->member_ids);
    strlist_sort_unique(&ids);
    STRLIST_EACH (id, ids) {
        const Principal *stored = NULL;
        GUARD(principal_by_id(view_of(item), PRINCIPAL_ENTITY, *id, &stored));
        if (stored == NULL)
            continue;
        Principal entity = *stored;
        entity.group_ids = groups_of(item->arena, directory, *id);
        if (!json_same(json_new_strings(item->arena, entity.group_ids),
                       json_new_strings(item->arena, stored->group_ids)))
            GUARD(principal_put(view_of(item), stored, &entity));
    }
    return OK;
}

static void report_parts_left_behind(const Item *item, const Decoded *decoded, Str path)
{
    if (decoded->has_mfa_secrets)
        item_report(item, str_concat(item->arena, path, STR("/mfa")), "Coffer has no MFA");
    if (!are_all_of_namespace(item, decoded->member_ids) || !are_all_of_namespace(item, decoded->principal.group_ids))
        item_report(item, str_concat(item->arena, path, STR("/members")),
                    "in Coffer a membership cannot reach into another namespace");
}

static RESULT convert(Item *item)
{
    const Directory *directory = NULL;
    DecodedBucket bucket;
    GUARD(decode_principals(item, &bucket));
    GUARD(directory_of(item, &directory));
    for (Decoded *decoded = bucket.items; decoded < bucket.items + bucket.count; decoded++) {
        const Principal *principal = &decoded->principal;
        const Str path = path_of(item->arena, principal->kind, principal->id);
        const char *obstacle = prepare(item, directory, decoded);
        GUARD(replace(item, principal->kind, principal->id, obstacle == NULL ? principal : NULL));
        if (obstacle != NULL) {
            item_report(item, path, "%s", obstacle);
            continue;
        }
        report_parts_left_behind(item, decoded, path);
        item_count(item, principal->kind == PRINCIPAL_GROUP ? "groups" : "entities", 1);
        item_count(item, "aliases", principal->alias_count);
        if (principal->kind == PRINCIPAL_GROUP)
            GUARD(update_members(item, directory, decoded));
    }
    return OK;
}

/* Those that the bucket still has are about to be replaced. */
static RESULT remove_principals(Item *item)
{
    const Directory *directory = NULL;
    DecodedBucket bucket;
    Bao__Bucket *now = NULL;
    if (failed(decode_principals(item, &bucket)))
        return OK;
    GUARD(decode_bucket(item->arena, item->is_replaced ? item->replacement : STR_EMPTY, &now));
    GUARD(directory_of(item, &directory));
    for (const Decoded *decoded = bucket.items; decoded < bucket.items + bucket.count; decoded++) {
        if (bucket_find(now, decoded->principal.id) != NULL)
            continue;
        GUARD(replace(item, decoded->principal.kind, decoded->principal.id, NULL));
        if (decoded->principal.kind == PRINCIPAL_GROUP)
            GUARD(update_members(item, directory, decoded));
    }
    return OK;
}

static RESULT redo_entities(Item *part)
{
    const Str number = str_without_prefix(part->row, STR(LOCAL_ALIAS_BUCKETS));
    return number.len < part->row.len ? item_redo(part, str_concat(part->arena, STR(ENTITY_BUCKETS), number)) : OK;
}

/* Verifying */

static RESULT compare_members(const Item *item, const Directory *directory, const Decoded *group)
{
    StrList expected = {0};
    STRLIST_EACH (id, group->member_ids) {
        if (strmap_get(&directory->entities, *id) != NULL)
            strlist_add(item->arena, &expected, *id);
    }
    StrList stored;
    GUARD(group_list_members(view_of(item), group->principal.id, PRINCIPAL_ENTITY, &stored));
    return item_expect("the list of members", json_new_strings(item->arena, expected),
                       json_new_strings(item->arena, stored));
}

static RESULT compare(const Item *item, const Directory *directory, const Decoded *decoded)
{
    const Principal *expected = &decoded->principal;
    const Principal *stored = NULL;
    GUARD(principal_by_name(view_of(item), expected->kind, expected->name, &stored));
    ENSURE(stored != NULL, ERR_INVALID, "it is missing");
    GUARD(item_expect("its record", principal_to_document(item->arena, expected),
                      principal_to_document(item->arena, stored)));
    for (const Alias *alias = expected->aliases; alias < expected->aliases + expected->alias_count; alias++) {
        const Alias *found = NULL;
        GUARD(alias_find_named(view_of(item), expected->kind, alias->mount_accessor, alias->name, &stored, &found));
        ENSURE(found != NULL && str_eq(found->id, alias->id), ERR_INVALID, "one of its aliases does not lead to it");
    }
    return expected->kind == PRINCIPAL_GROUP ? compare_members(item, directory, decoded) : OK;
}

static RESULT verify(Item *item)
{
    const Directory *directory = NULL;
    DecodedBucket bucket;
    GUARD(decode_principals(item, &bucket));
    GUARD(directory_of(item, &directory));
    for (Decoded *decoded = bucket.items; decoded < bucket.items + bucket.count; decoded++) {
        item->path = path_of(item->arena, decoded->principal.kind, decoded->principal.id);
        if (prepare(item, directory, decoded) == NULL)
            GUARD(compare(item, directory, decoded));
    }
    return OK;
}

/* Back to OpenBao */

/* The bucket of some principals, and for entities that of their local aliases. */
typedef struct {
    Bao__Bucket *principals;
    Bao__Bucket *local_aliases;
} Buckets;

static RESULT read_buckets(const Item *item, PrincipalKind kind, Str number, Buckets *out)
{
    *out = (Buckets){0};
    if (kind == PRINCIPAL_GROUP)
        return read_bucket(item, GROUP_BUCKETS, number, &out->principals);
    GUARD(read_bucket(item, LOCAL_ALIAS_BUCKETS, number, &out->local_aliases));
    return read_bucket(item, ENTITY_BUCKETS, number, &out->principals);
}

static RESULT write_buckets(const Item *item, Buckets buckets)
{
    GUARD(write_bucket(item, buckets.principals));
    return buckets.local_aliases != NULL ? write_bucket(item, buckets.local_aliases) : OK;
}

/* Takes out those that have changed or gone. What Coffer still has is then written anew, and what was skipped stays. */
static RESULT write_back(Item *item)
{
    const Directory *directory = NULL;
    DecodedBucket bucket;
    Buckets buckets;
    GUARD(decode_principals(item, &bucket));
    GUARD(directory_of(item, &directory));
    GUARD(read_buckets(item, kind_of_row(item->row), item->name, &buckets));
    for (Decoded *decoded = bucket.items; decoded < bucket.items + bucket.count; decoded++) {
        if (prepare(item, directory, decoded) != NULL || !failed(compare(item, directory, decoded)))
            continue;
        bucket_remove(buckets.principals, decoded->principal.id);
        if (buckets.local_aliases != NULL)
            bucket_remove(buckets.local_aliases, decoded->principal.id);
    }
    GUARD(txn_status(item->txn));
    return write_buckets(item, buckets);
}

/* The messages of those of a principal's aliases that are local, or of the others. */
static RESULT encode_aliases(const Item *item, const Principal *owner, bool local, Bao__Alias ***out, size_t *count)
{
    Arena *arena = item->arena;
    *count = 0;
    *out = ARENA_ARRAY(arena, Bao__Alias *, owner->alias_count + 1);
    ENSURE_ALLOCATED(*out);
    for (const Alias *alias = owner->aliases; alias < owner->aliases + owner->alias_count; alias++) {
        if (alias->is_local != local)
            continue;
        Bao__Alias *message = (*out)[(*count)++] = PROTO_NEW(arena, Bao__Alias, alias);
        ENSURE_ALLOCATED(message);
        message->id = proto_bytes(alias->id);
        message->owner_id = proto_bytes(owner->id);
        message->name = proto_bytes(alias->name);
        message->mount_accessor = proto_bytes(alias->mount_accessor);
        message->namespace_id = proto_bytes(item->namespace_id);
        message->local = alias->is_local;
        message->metadata = proto_new_map(arena, alias->metadata, &message->n_metadata);
        message->custom_metadata = proto_new_map(arena, alias->custom_metadata, &message->n_custom_metadata);
        message->merged_from = proto_new_strings(arena, alias->merged_from, &message->n_merged_from);
        message->created = proto_new_time(arena, alias->created);
        message->updated = proto_new_time(arena, alias->updated);
    }
    return OK;
}

static RESULT add_local_aliases(const Item *item, const Principal *entity, Bao__Bucket *bucket)
{
    Bao__LocalAliases *message = PROTO_NEW(item->arena, Bao__LocalAliases, local_aliases);
    ENSURE_ALLOCATED(message);
    GUARD(encode_aliases(item, entity, true, &message->aliases, &message->n_aliases));
    for (size_t i = 0; i < message->n_aliases; i++)
        message->aliases[i]->local_bucket = bucket->name;
    if (message->n_aliases == 0)
        return OK;
    return bucket_add(item->arena, bucket, entity->id, STR(TYPE_URL "LocalAliases"), &message->base);
}

static RESULT add_entity(const Item *item, const Principal *entity, Buckets buckets)
{
    Arena *arena = item->arena;
    Bao__Entity *message = PROTO_NEW(arena, Bao__Entity, entity);
    ENSURE_ALLOCATED(message);
    message->id = proto_bytes(entity->id);
    message->name = proto_bytes(entity->name);
    message->namespace_id = proto_bytes(item->namespace_id);
    message->bucket = buckets.principals->name;
    message->disabled = entity->disabled;
    message->metadata = proto_new_map(arena, entity->metadata, &message->n_metadata);
    message->policies = proto_new_strings(arena, entity->policies, &message->n_policies);
    message->merged_ids = proto_new_strings(arena, entity->merged_ids, &message->n_merged_ids);
    message->created = proto_new_time(arena, entity->created);
    message->updated = proto_new_time(arena, entity->updated);
    GUARD(encode_aliases(item, entity, false, &message->aliases, &message->n_aliases));
    GUARD(add_local_aliases(item, entity, buckets.local_aliases));
    return bucket_add(arena, buckets.principals, entity->id, STR(TYPE_URL "Entity"), &message->base);
}

/* An alias that is a glob is left out, and with it the members that came by it. */
static RESULT add_group(const Item *item, const Principal *group, Buckets buckets)
{
    Arena *arena = item->arena;
    Bao__Group *message = PROTO_NEW(arena, Bao__Group, group);
    ENSURE_ALLOCATED(message);
    message->id = proto_bytes(group->id);
    message->name = proto_bytes(group->name);
    message->namespace_id = proto_bytes(item->namespace_id);
    message->bucket = buckets.principals->name;
    message->type = proto_bytes(group->external ? STR("external") : STR("internal"));
    message->revision = (uint64_t)group->revision;
    message->metadata = proto_new_map(arena, group->metadata, &message->n_metadata);
    message->policies = proto_new_strings(arena, group->policies, &message->n_policies);
    message->parent_group_ids = proto_new_strings(arena, group->group_ids, &message->n_parent_group_ids);
    message->created = proto_new_time(arena, group->created);
    message->updated = proto_new_time(arena, group->updated);
    if (group->alias_count > 0 && group->aliases->is_glob) {
        item_report(item, str_concat(arena, STR("group-alias/id/"), group->aliases->id),
                    "OpenBao has no group aliases that are globs");
    } else {
        StrList members;
        Bao__Alias **aliases = NULL;
        size_t count = 0;
        GUARD(group_list_members(view_of(item), group->id, PRINCIPAL_ENTITY, &members));
        GUARD(encode_aliases(item, group, group->alias_count > 0 && group->aliases->is_local, &aliases, &count));
        message->member_entity_ids = proto_new_strings(arena, members, &message->n_member_entity_ids);
        message->alias = count > 0 ? aliases[0] : NULL;
    }
    return bucket_add(arena, buckets.principals, group->id, STR(TYPE_URL "Group"), &message->base);
}

static RESULT fill_bucket(const Item *scope, PrincipalKind kind, size_t number, StrList ids)
{
    Buckets buckets;
    GUARD(read_buckets(scope, kind, str_format(scope->arena, "%zu", number), &buckets));
    const size_t count_before = buckets.principals->n_items;
    STRLIST_EACH (id, ids) {
        const Principal *principal = NULL;
        if (bucket_find(buckets.principals, *id) == NULL)
            GUARD(principal_by_id(view_of(scope), kind, *id, &principal));
        if (principal != NULL)
            GUARD(kind == PRINCIPAL_GROUP ? add_group(scope, principal, buckets)
                                          : add_entity(scope, principal, buckets));
    }
    return buckets.principals->n_items > count_before ? write_buckets(scope, buckets) : OK;
}

static RESULT write_new(const Item *scope, PrincipalKind kind)
{
    StrList ids;
    StrList by_bucket[BUCKET_COUNT] = {0};
    GUARD(principal_list(view_of(scope), kind, &ids));
    STRLIST_EACH (id, ids) {
        Str hash;
        GUARD(digest_compute(scope->arena, &(Digest){"md5", "MD5"}, *id, &hash));
        strlist_add(scope->arena, &by_bucket[str_data(hash)[0]], *id);
    }
    for (size_t number = 0; number < BUCKET_COUNT; number++) {
        if (by_bucket[number].count > 0)
            GUARD(fill_bucket(scope, kind, number, by_bucket[number]));
    }
    return OK;
}

static RESULT write_new_entities(Item *scope)
{
    return write_new(scope, PRINCIPAL_ENTITY);
}

static RESULT write_new_groups(Item *scope)
{
    return write_new(scope, PRINCIPAL_GROUP);
}

const Kind ENTITY_KIND = {
    .mount_type = "identity",
    .rows = ENTITY_BUCKETS,
    .parts = {LOCAL_ALIAS_BUCKETS},
    .convert = convert,
    .verify = verify,
    .remove = remove_principals,
    .part_changed = redo_entities,
    .write_back = write_back,
    .write_new = write_new_entities,
};

/* Its parts are what every namespace has for OpenBao's OIDC provider, used or not. Any other row of that is reported.
 */
const Kind GROUP_KIND = {
    .mount_type = "identity",
    .rows = GROUP_BUCKETS,
    .parts = {"oidc_provider/assignment/allow_all", "oidc_provider/provider/default", "oidc_tokens/named_keys/default",
              "oidc_tokens/public_keys/", "casesensitivity"},
    .convert = convert,
    .verify = verify,
    .remove = remove_principals,
    .write_back = write_back,
    .write_new = write_new_groups,
};
