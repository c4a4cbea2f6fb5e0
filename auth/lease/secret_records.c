#include "auth/lease/secret_records.h"

#include "api/records/areas.h"
#include "auth/token_namespace.h"
#include "base/encoding.h"
#include "base/json/numbers.h"

#define MALFORMED "a stored lease is malformed"

View holder_view(Txn *txn, const Namespace *ns, Str folder)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_TOKENS, .prefix = folder};
}

View secrets_view(Txn *txn, const Namespace *ns)
{
    return holder_view(txn, ns, STR("secrets/"));
}

View live_secrets_view(Txn *txn, const Namespace *ns)
{
    return holder_view(txn, ns, STR("live-secrets/"));
}

View ended_secrets_view(Txn *txn, const Namespace *ns)
{
    return holder_view(txn, ns, STR("ended-secrets/"));
}

Str holder_folder(Arena *arena, TokenRef token)
{
    return str_format(arena, "held-secrets/%.*s-%lld/", STR_ARG(token.name), (long long)token.issued);
}

Result secret_load(Txn *txn, const Namespace *ns, Str name, SecretLease **out)
{
    *out = NULL;
    const Json *record = NULL;
    GUARD(VIEW_GET(secrets_view(txn, ns), &JSON_RECORD, name, &record));
    if (record == NULL)
        return OK;
    SecretLease *lease = *out = ARENA_NEW(txn_arena(txn), SecretLease);
    ENSURE_ALLOCATED(lease);
    *lease = (SecretLease){
        .ns = ns,
        .name = name,
        .id = json_get_str(record, "id"),
        .mount_type = json_get_str(record, "mount_type"),
        .mount_accessor = json_get_str(record, "mount_accessor"),
        .target = json_get_str(record, "target"),
        .internal = json_get(record, "internal"),
        .holder = json_get_str(record, "holder"),
        .limit = json_get_time(record, "limit"),
        .is_granted = json_get_bool(record, "granted"),
        .issued = json_get_time(record, "issued"),
        .expires = json_get_time(record, "expires"),
        .renewed = json_get_time(record, "renewed"),
        .ended = json_get_time(record, "ended"),
        .error = json_get_str(record, "error"),
    };
    ENSURE(namespace_id_parse(json_get_str(record, "holder_namespace"), &lease->holder_ns) &&
               hex_decode(txn_arena(txn), json_get_str(record, "mount_hash_key"), &lease->mount_hash_key),
           ERR_INTERNAL, MALFORMED);
    return OK;
}

const Json *secret_encode(Arena *arena, const SecretLease *lease)
{
    Json *record = json_new_object(arena);
    json_set_str(record, "id", lease->id);
    json_set_str(record, "mount_type", lease->mount_type);
    json_set_str(record, "mount_accessor", lease->mount_accessor);
    json_set_str(record, "mount_hash_key", hex_encode(arena, lease->mount_hash_key));
    json_set_str(record, "target", lease->target);
    json_set(record, "internal", lease->internal);
    json_set_str(record, "holder_namespace", namespace_id_format(arena, lease->holder_ns));
    json_set_str(record, "holder", lease->holder);
    json_set_int(record, "limit", lease->limit);
    json_set_bool(record, "granted", lease->is_granted);
    json_set_int(record, "issued", lease->issued);
    json_set_int(record, "expires", lease->expires);
    json_set_int(record, "renewed", lease->renewed);
    json_set_int(record, "ended", lease->ended);
    json_set_str(record, "error", lease->error);
    return record;
}

static bool is_running(const SecretLease *lease)
{
    return lease != NULL && lease->ended == 0;
}

static RESULT set_entries(Txn *txn, const SecretLease *lease, bool present)
{
    Arena *arena = txn_arena(txn);
    const View live = live_secrets_view(txn, lease->ns);
    GUARD(present ? view_put(live, &JSON_RECORD, lease->name, json_new_object(arena))
                  : view_delete(live, &JSON_RECORD, lease->name));
    const Namespace *holder_ns = NULL;
    if (lease->holder.len > 0)
        GUARD(token_namespace(txn, lease->ns, lease->holder_ns, &holder_ns));
    if (holder_ns == NULL)
        return OK;
    const View held = holder_view(txn, holder_ns, lease->holder);
    const Str name = str_from(lease->name, str_find_byte(lease->name, '/') + 1);
    Json *entry = json_new_object(arena);
    json_set_str(entry, "namespace", namespace_id_format(arena, lease->ns->id));
    json_set_str(entry, "name", lease->name);
    return present ? view_put(held, &FLAT_JSON_RECORD, name, entry) : view_delete(held, &FLAT_JSON_RECORD, name);
}

static RESULT set_expiry(Txn *txn, const SecretLease *lease, bool present)
{
    if (!is_running(lease))
        return OK;
    const Task expiry = {lease->expires, lease->ns, str_of(SECRET_EXPIRY_TASK.name), lease->name};
    return present ? task_queue_add(txn, &expiry) : task_queue_remove(txn, &expiry);
}

Result secret_store(Txn *txn, const SecretLease *before, const SecretLease *after)
{
    GUARD(set_expiry(txn, before, false));
    GUARD(set_expiry(txn, after, true));
    if (is_running(before) != is_running(after))
        GUARD(set_entries(txn, is_running(after) ? after : before, is_running(after)));
    if (after == NULL && before == NULL)
        return OK;
    if (after == NULL) {
        GUARD(view_delete(ended_secrets_view(txn, before->ns), &JSON_RECORD, before->name));
        GUARD(lease_remove(txn, before->ns, before->id));
        return view_delete(secrets_view(txn, before->ns), &JSON_RECORD, before->name);
    }
    if (is_running(before) && !is_running(after))
        GUARD(view_put(ended_secrets_view(txn, after->ns), &JSON_RECORD, after->name, json_new_object(txn_arena(txn))));
    if (before == NULL)
        GUARD(lease_put(txn, &(Lease){after->ns, after->id, str_of(SECRET_LEASE.name), after->name}));
    return view_put(secrets_view(txn, after->ns), &JSON_RECORD, after->name, secret_encode(txn_arena(txn), after));
}

Result secret_engine(Txn *txn, const SecretLease *lease, const SecretHooks **hooks, View *storage)
{
    int64_t area = 0;
    ENSURE(str_to_int(str_slice(lease->name, 0, str_find_byte(lease->name, '/')), &area), ERR_INTERNAL, MALFORMED);
    *storage = view_of_area(txn, lease->ns, (AreaId)area);
    if (lease->mount_hash_key.len == NAME_HASH_KEY_SIZE)
        storage->hash_key = str_data(lease->mount_hash_key);
    const BackendType *type = txn_host(txn)->find_backend_type(lease->mount_type, NULL);
    ENSURE(type != NULL && type->backend->secrets != NULL, ERR_INTERNAL,
           "this version does not know the lease's engine");
    *hooks = type->backend->secrets;
    return OK;
}
