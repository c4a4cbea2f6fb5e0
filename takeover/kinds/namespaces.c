#include "takeover/kinds/namespaces.h"

#include "api/records/quota_usage.h"
#include "api/tenancy/namespace_lookup.h"
#include "base/encoding.h"
#include "policy/acl.h"
#include "server/tenancy/namespace_changes.h"
#include "server/tenancy/namespace_cleanup.h"
#include "server/tenancy/namespace_lock.h"

#define UNLOCK_KEY_LENGTH 24

static Str name_below(Str parent_path, Str path)
{
    return str_without_suffix(str_from(path, parent_path.len), STR("/"));
}

Result namespace_record_check(const Json *record, Str uuid, Str parent_path, NamespaceId *id)
{
    const Str path = json_get_str(record, "path");
    const Str id_text = json_get_str(record, "id");
    ENSURE(str_eq(json_get_str(record, "uuid"), uuid) && str_starts(path, parent_path) && str_ends(path, STR("/")) &&
               !str_is(id_text, "root") && namespace_id_parse(id_text, id),
           ERR_INVALID, "its record is malformed");
    return namespace_check_name(name_below(parent_path, path));
}

static RESULT find_by_name(const Item *parent, const Json *record, const Namespace **out)
{
    return namespace_child(parent->txn, parent->ns, name_below(parent->ns->path, json_get_str(record, "path")), out);
}

static bool is_of_record(Arena *arena, const Namespace *ns, const Json *record)
{
    return str_eq(namespace_uuid(arena, ns), json_get_str(record, "uuid"));
}

Result namespace_find_converted(const Item *parent, const Json *record, const Namespace **out)
{
    GUARD(find_by_name(parent, record, out));
    if (*out != NULL && !is_of_record(parent->arena, *out, record))
        *out = NULL;
    return OK;
}

static const Json *metadata_of(const Json *record)
{
    const Json *metadata = json_get(record, "custom_metadata");
    return json_count(metadata) > 0 ? metadata : NULL;
}

static bool has_lock_of(Arena *arena, const Namespace *ns, const Json *record)
{
    const Str key = json_get_str(record, "unlock_key");
    return key.len > 0 ? !failed(namespace_check_unlock_key(arena, ns, key)) : !namespace_has_lock(ns);
}

Result namespace_convert(const Item *parent, const Json *record, bool is_sealable, const Namespace **out, bool *is_new)
{
    Txn *txn = parent->txn;
    GUARD(find_by_name(parent, record, out));
    *is_new = *out == NULL || !is_of_record(parent->arena, *out, record);
    if (*is_new) {
        NamespaceId id;
        ENSURE(namespace_id_parse(json_get_str(record, "id"), &id), ERR_INVALID, "its record is malformed");
        if (*out != NULL)
            GUARD(namespace_remove(txn, *out));
        const NewNamespace wanted = {name_below(parent->ns->path, json_get_str(record, "path")), id,
                                     json_get_str(record, "uuid"), is_sealable};
        GUARD(namespace_create_as(txn, parent->ns, &wanted, out));
    }
    GUARD(namespace_set(txn, out, "custom_metadata", metadata_of(record)));
    if (has_lock_of(parent->arena, *out, record))
        return OK;
    /* OpenBao does not store who set the lock, so without the key only a token of the root namespace opens it. */
    const Str key = json_get_str(record, "unlock_key");
    GUARD(key.len > 0 ? namespace_lock_with(txn, *out, namespace_top(*out), key) : namespace_unlock(txn, *out));
    return find_by_name(parent, record, out);
}

Result namespace_verify(const Item *parent, const Json *record)
{
    const Namespace *ns = NULL;
    NamespaceId id;
    ENSURE(namespace_id_parse(json_get_str(record, "id"), &id), ERR_INVALID, "its record is malformed");
    GUARD(namespace_by_id(parent->txn, id, &ns));
    ENSURE(ns != NULL && is_of_record(parent->arena, ns, record), ERR_INVALID, "Coffer lacks the namespace");
    GUARD(item_expect_str("the path", json_get_str(record, "path"), ns->path));
    ENSURE(has_lock_of(parent->arena, ns, record), ERR_INVALID, "the lock differs");
    return item_expect("the custom metadata", metadata_of(record), metadata_of(ns->settings));
}

Result namespace_remove(Txn *txn, const Namespace *ns)
{
    /* The sweep of a sealable namespace finds those below it without their keys. */
    StrList names = {0};
    if (ns->sealable != ns)
        GUARD(namespace_list(txn, ns, &names));
    STRLIST_EACH (name, names) {
        const Namespace *child = NULL;
        GUARD(namespace_child(txn, ns, *name, &child));
        if (child != NULL)
            GUARD(namespace_remove(txn, child));
    }
    GUARD(namespace_unlink(txn, ns));
    return namespace_schedule_sweep(txn, namespace_top(ns), ns->id, ns->sealable == ns, ns->parent->sealable);
}

Result namespace_to_record(const Item *parent, const Namespace *ns, const Json *before, const Json **out)
{
    Arena *arena = parent->arena;
    const Str name = name_below(parent->ns->path, ns->path);
    ENSURE(ns->stage == NAMESPACE_LOCAL && ns->transfer.len == 0, ERR_INVALID,
           "it is in another cell, or is being moved or copied");
    ENSURE(before != NULL || ns->sealable != ns, ERR_INVALID, "Coffer made its seal, which OpenBao cannot open");
    if (before == NULL)
        GUARD(item_require_openbao(parent, 3, "namespaces"));
    if (json_count(json_get(ns->settings, NAMESPACE_QUOTAS)) > 0)
        item_report(parent, str_concat(arena, STR("sys/quotas/namespaces/"), name),
                    "OpenBao has no quotas on a namespace");
    if (json_get_bool(ns->settings, POLICY_UNIONS))
        item_report(parent, str_concat(arena, STR("sys/namespaces/"), name), "OpenBao has no policy_unions");

    Json *record = json_copy_object(arena, before);
    json_set_str(record, "id", namespace_id_format(arena, ns->id));
    json_set_str(record, "uuid", namespace_uuid(arena, ns));
    json_set_str(record, "path", ns->path);
    if (before == NULL || !json_same(metadata_of(before), metadata_of(ns->settings)))
        json_set(record, "custom_metadata", json_copy_object(arena, metadata_of(ns->settings)));
    if (!has_lock_of(arena, ns, record)) {
        Str key = STR_EMPTY;
        if (namespace_has_lock(ns)) {
            GUARD(random_base62(arena, UNLOCK_KEY_LENGTH, &key));
            item_note(parent,
                      "Namespaces that were locked under Coffer stay locked, and only a root token unlocks them");
        }
        json_set_str(record, "unlock_key", key);
    }
    *out = record;
    return arena_check(arena);
}
