#include "server/tenancy/namespace_changes.h"

#include "api/records/change_journal.h"
#include "api/tenancy/namespace_records.h"
#include "auth/lease/secret_lease.h"
#include "base/encoding.h"
#include "seal/barrier/sealable_namespace_index.h"
#include "server/tenancy/namespace_cleanup.h"

static Str name_of(const Namespace *ns)
{
    return str_slice(ns->path, ns->parent->path.len, ns->path.len - 1);
}

static size_t depth_of(const Namespace *ns)
{
    size_t depth = 0;
    for (; ns->parent != NULL; ns = ns->parent)
        depth++;
    return depth;
}

static RESULT store_new(View view, const NewNamespace *wanted)
{
    Arena *arena = txn_arena(view.txn);
    uint8_t *hash_key = ARENA_ARRAY(arena, uint8_t, NAME_HASH_KEY_SIZE);
    ENSURE_ALLOCATED(hash_key);
    GUARD(random_bytes(hash_key, NAME_HASH_KEY_SIZE));

    Json *record = json_new_object(arena);
    json_set_str(record, "id", namespace_id_format(arena, wanted->id));
    if (wanted->uuid.len > 0)
        json_set_str(record, "uuid", wanted->uuid);
    json_set_str(record, "hash_key", hex_encode(arena, str_bytes(hash_key, NAME_HASH_KEY_SIZE)));
    if (wanted->is_sealable)
        json_set_str(record, "seal", STR("shamir"));
    return view_put(view, &NAMESPACE_RECORD, wanted->name, record);
}

Result namespace_create_root(Txn *txn, const Namespace **out)
{
    GUARD(store_new(root_record_view(txn), &(NewNamespace){ROOT_RECORD}));
    return namespace_root(txn, out);
}

Result namespace_index(Txn *txn, NamespaceId id, Str path)
{
    Arena *arena = txn_arena(txn);
    const Namespace *root;
    GUARD(namespace_root(txn, &root));
    if (path.len == 0)
        return view_delete(id_index_view(txn, root), &FLAT_JSON_RECORD, namespace_id_format(arena, id));
    Json *entry = json_new_object(arena);
    json_set_str(entry, "path", str_without_suffix(path, STR("/")));
    return view_put(id_index_view(txn, root), &FLAT_JSON_RECORD, namespace_id_format(arena, id), entry);
}

Result namespace_create_as(Txn *txn, const Namespace *parent, const NewNamespace *wanted, const Namespace **out)
{
    const Str name = wanted->name;
    const NamespaceId id = wanted->id;
    const bool is_sealable = wanted->is_sealable;
    GUARD(namespace_check_name(name));
    ENSURE(depth_of(parent) < NAMESPACE_MAX_DEPTH, ERR_INVALID, "namespaces cannot be nested more than %d deep",
           NAMESPACE_MAX_DEPTH);

    Arena *arena = txn_arena(txn);
    GUARD(store_new(children_view(txn, parent), wanted));
    const Str bytes = namespace_id_bytes(&id);
    if (parent->sealable != NULL)
        GUARD(sealable_index_add(txn_store(txn), arena, namespace_id_bytes(&parent->sealable->id),
                                 (SealableIndexEntry){bytes, is_sealable}));
    if (is_sealable)
        GUARD(sealable_index_add(txn_store(txn), arena, bytes, (SealableIndexEntry){bytes, false}));
    GUARD(namespace_index(txn, id, str_concat(arena, parent->path, name)));
    return namespace_child(txn, parent, name, out);
}

static RESULT create(Txn *txn, const Namespace *parent, Str name, bool is_sealable, const Namespace **out)
{
    NewNamespace wanted = {name, .is_sealable = is_sealable};
    GUARD(random_bytes(&wanted.id, sizeof wanted.id));
    namespace_assume_empty(txn, wanted.id);
    return namespace_create_as(txn, parent, &wanted, out);
}

Result namespace_create(Txn *txn, const Namespace *parent, Str name, const Namespace **out)
{
    return create(txn, parent, name, false, out);
}

Result namespace_create_sealable(Txn *txn, const Namespace *parent, Str name, const Namespace **out)
{
    return create(txn, parent, name, true, out);
}

Result namespace_set(Txn *txn, const Namespace **ns, const char *member, const Json *value)
{
    Json *settings = json_copy_object(txn_arena(txn), (*ns)->settings);
    if (value != NULL)
        json_set(settings, member, value);
    else
        json_remove(settings, str_of(member));
    if (json_same(settings, (*ns)->settings))
        return OK;
    GUARD(namespace_require_here(*ns));
    GUARD(journal_require_unpaused(txn, *ns));
    return namespace_put(txn, (*ns)->parent, name_of(*ns), settings, ns);
}

Result namespace_put(Txn *txn, const Namespace *parent, Str name, const Json *settings, const Namespace **out)
{
    GUARD(view_put(children_view(txn, parent), &NAMESPACE_RECORD, name, settings));
    return namespace_child(txn, parent, name, out);
}

Json *namespace_staged(Arena *arena, const Json *settings, NamespacePlacement placement)
{
    Json *staged = json_copy_object(arena, settings);
    json_remove(staged, STR("stage"));
    json_remove(staged, STR("transfer"));
    json_remove(staged, STR("cell"));
    if (placement.stage != NAMESPACE_LOCAL)
        json_set_str(staged, "stage", str_of(NAMESPACE_STAGE_NAMES[placement.stage]));
    if (placement.transfer.len > 0)
        json_set_str(staged, "transfer", placement.transfer);
    if (placement.cell != 0)
        json_set_int(staged, "cell", placement.cell);
    return staged;
}

Result namespace_stage(Txn *txn, const Namespace **ns, NamespacePlacement placement)
{
    const Json *settings = namespace_staged(txn_arena(txn), (*ns)->settings, placement);
    return namespace_put(txn, (*ns)->parent, name_of(*ns), settings, ns);
}

Result namespace_unlink(Txn *txn, const Namespace *ns)
{
    GUARD(view_delete(children_view(txn, ns->parent), &NAMESPACE_RECORD, name_of(ns)));
    return namespace_index(txn, ns->id, STR_EMPTY);
}

static RESULT discard(Txn *txn, const Namespace *ns)
{
    GUARD(view_delete(children_view(txn, ns->parent), &NAMESPACE_RECORD, name_of(ns)));
    return namespace_schedule_sweep(txn, namespace_top(ns), ns->id, ns->sealable == ns, ns->parent->sealable);
}

Result namespace_delete(Txn *txn, const Namespace *ns)
{
    /* GitLab Rails takes this message to mean that the namespace stays. */
    ENSURE(ns->stage != NAMESPACE_REMOTE && json_get(ns->settings, "transfer") == NULL, ERR_INVALID,
           "unable to delete namespace containing child namespaces or data in another cell, or that is being copied");
    StrList children;
    GUARD(view_list_some(children_view(txn, ns), STR_EMPTY, 1, &children));
    ENSURE(children.count == 0, ERR_INVALID, "unable to delete namespace containing child namespaces");
    bool has_leases = false;
    GUARD(secret_leases_exist(txn, ns, &has_leases));
    if (!has_leases)
        return discard(txn, ns);
    /* Revoking them afterwards would need keys that may be gone by then. */
    ENSURE(ns->sealable == NULL, ERR_INVALID,
           "a namespace under a seal cannot be deleted while it has leased secrets: revoke them first");
    GUARD(namespace_unlink(txn, ns));
    const Str subject = namespace_storage_ref(txn_arena(txn), ns);
    return task_queue_add(txn, &(Task){txn_now(txn), namespace_top(ns), str_of(SWEEP_NAMESPACE_TASK.name), subject});
}

Result namespace_delete_sealed(Txn *txn, const Namespace *ns, bool with_children)
{
    bool has_children = false;
    GUARD(folder_has_rows(children_view(txn, ns), &has_children));
    ENSURE(with_children || !has_children, ERR_INVALID,
           "sealed namespace has leftover child namespaces; pass force=true to delete the entire tree, or unseal the "
           "namespace and delete children individually");
    return discard(txn, ns);
}
