#include "server/tenancy/rate_limit_quotas.h"

#include "api/records/areas.h"
#include "api/tenancy/mount_lookup.h"
#include "api/tenancy/namespace_lookup.h"
#include "base/json/numbers.h"

#define SETTINGS_NAME STR("quotas/settings")
#define WHOLE_NAMESPACE STR("namespace")

static Str DEFAULT_EXEMPT_PATHS[] = {
    STR_INIT("sys/generate-recovery-token/attempt"),
    STR_INIT("sys/generate-recovery-token/update"),
    STR_INIT("sys/generate-root/attempt"),
    STR_INIT("sys/generate-root/update"),
    STR_INIT("sys/health"),
    STR_INIT("sys/seal-status"),
    STR_INIT("sys/unseal"),
};

static RESULT decode_settings(Arena *arena, const Json *document, const void **out)
{
    QuotaSettings *settings = ARENA_NEW(arena, QuotaSettings);
    ENSURE_ALLOCATED(settings);
    settings->any_defined = json_get_bool(document, "any_defined");
    settings->audit_refusals = json_get_bool(document, "audit_refusals");
    settings->send_headers = json_get_bool(document, "send_headers");
    settings->exempt_paths = json_get_strings(arena, document, "exempt_paths");
    *out = settings;
    return OK;
}

static RESULT decode_quotas(Arena *arena, const Json *document, const void **out)
{
    Quotas *quotas = ARENA_NEW(arena, Quotas);
    Quota *items = ARENA_ARRAY(arena, Quota, json_count(document));
    GUARD(arena_check(arena));
    JSON_EACH_MEMBER (member, document) {
        Quota *quota = &items[quotas->count++];
        quota->name = member->key;
        quota->id = json_get_str(member->value, "id");
        quota->suffix = json_get_str(member->value, "suffix");
        quota->role = json_get_str(member->value, "role");
        quota->interval = json_get_seconds(member->value, "interval");
        quota->block_interval = json_get_seconds(member->value, "block_interval");
        quota->inheritable = json_get_bool(member->value, "inheritable");
        ENSURE(json_to_double(json_get(member->value, "rate"), &quota->rate), ERR_INTERNAL, "a quota has no rate");
    }
    quotas->items = items;
    *out = quotas;
    return OK;
}

static const RecordType SETTINGS_RECORD = {.decode = decode_settings, .flat = true};
static const RecordType QUOTAS_RECORD = {.decode = decode_quotas, .flat = true};

static const Json *quota_to_document(Arena *arena, const Quota *quota)
{
    Json *document = json_new_object(arena);
    json_set_str(document, "id", quota->id);
    json_set_str(document, "suffix", quota->suffix);
    json_set_str(document, "role", quota->role);
    json_set(document, "rate", json_new_double(arena, quota->rate));
    json_set_int(document, "interval", quota->interval / SECOND);
    json_set_int(document, "block_interval", quota->block_interval / SECOND);
    json_set_bool(document, "inheritable", quota->inheritable);
    return document;
}

static View names_view(Txn *txn, const Namespace *root)
{
    return (View){.txn = txn, .ns = root, .area = AREA_SYSTEM, .prefix = STR("quotas/rate-limit-names/")};
}

static View targets_view(Txn *txn, const Namespace *ns)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_SYSTEM, .prefix = STR("quotas/rate-limits/")};
}

static Str target_name(QuotaTarget target)
{
    return target.mount != NULL ? target.mount->accessor : WHOLE_NAMESPACE;
}

QuotaSettings quota_default_settings(void)
{
    return (QuotaSettings){.exempt_paths = {.items = DEFAULT_EXEMPT_PATHS, .count = COUNT_OF(DEFAULT_EXEMPT_PATHS)}};
}

Result quota_settings_get(Txn *txn, const Namespace *root, QuotaSettings *out)
{
    const QuotaSettings *stored;
    GUARD(VIEW_GET(view_of_area(txn, root, AREA_SYSTEM), &SETTINGS_RECORD, SETTINGS_NAME, &stored));
    *out = stored != NULL ? *stored : quota_default_settings();
    return OK;
}

Result quota_settings_put(Txn *txn, const Namespace *root, const QuotaSettings *settings)
{
    Json *document = json_new_object(txn_arena(txn));
    json_set_bool(document, "any_defined", settings->any_defined);
    json_set_bool(document, "audit_refusals", settings->audit_refusals);
    json_set_bool(document, "send_headers", settings->send_headers);
    json_set_strings(document, "exempt_paths", settings->exempt_paths);
    return view_put(view_of_area(txn, root, AREA_SYSTEM), &SETTINGS_RECORD, SETTINGS_NAME, document);
}

static RESULT note_whether_any_defined(Txn *txn, const Namespace *root)
{
    StrList names;
    GUARD(view_list_some(names_view(txn, root), STR_EMPTY, 1, &names));
    QuotaSettings settings;
    GUARD(quota_settings_get(txn, root, &settings));
    if (settings.any_defined == (names.count > 0))
        return OK;
    settings.any_defined = names.count > 0;
    return quota_settings_put(txn, root, &settings);
}

static RESULT load_target(Txn *txn, const Namespace *ns, Str name, Quotas *out)
{
    const Quotas *stored;
    GUARD(VIEW_GET(targets_view(txn, ns), &QUOTAS_RECORD, name, &stored));
    *out = stored != NULL ? *stored : (Quotas){0};
    return OK;
}

Result quotas_on(Txn *txn, QuotaTarget target, Quotas *out)
{
    return load_target(txn, target.ns, target_name(target), out);
}

static RESULT locate_entry(Txn *txn, const Json *entry, NamespaceLocation *out)
{
    NamespaceId id;
    ENSURE(namespace_id_parse(json_get_str(entry, "namespace"), &id), ERR_INTERNAL, "a stored quota is malformed");
    return namespace_locate(txn, id, out);
}

Result quota_find(Txn *txn, const Namespace *root, Str name, QuotaTarget *target, const Quota **out)
{
    *out = NULL;
    const Json *entry;
    GUARD(VIEW_GET(names_view(txn, root), &FLAT_JSON_RECORD, name, &entry));
    if (entry == NULL)
        return OK;
    NamespaceLocation location;
    GUARD(locate_entry(txn, entry, &location));
    target->ns = location.here;
    if (target->ns == NULL) /* it has moved to another cell */
        return OK;
    GUARD(mount_by_accessor(txn, target->ns, json_get_str(entry, "target"), &target->mount));

    Quotas quotas;
    GUARD(quotas_on(txn, *target, &quotas));
    for (size_t i = 0; i < quotas.count; i++) {
        if (str_eq(quotas.items[i].name, name))
            *out = &quotas.items[i];
    }
    return OK;
}

Result quota_list(Txn *txn, const Namespace *root, StrList *out)
{
    return view_list(names_view(txn, root), STR_EMPTY, out);
}

/* Stores the target's quotas without the one named `dropped`, and with `added` unless that is NULL. */
static RESULT rewrite_target(Txn *txn, QuotaTarget target, Str dropped, const Quota *added)
{
    Arena *arena = txn_arena(txn);
    Quotas quotas;
    GUARD(quotas_on(txn, target, &quotas));
    Json *document = json_new_object(arena);
    for (size_t i = 0; i < quotas.count; i++) {
        const Quota *other = &quotas.items[i];
        ENSURE(added == NULL || !str_eq(other->suffix, added->suffix) || !str_eq(other->role, added->role), ERR_INVALID,
               "quota rule with similar properties exists under the name \"%.*s\"", STR_ARG(other->name));
        if (!str_eq(other->name, dropped))
            json_append(document, other->name, quota_to_document(arena, other));
    }
    if (added != NULL)
        json_append(document, added->name, quota_to_document(arena, added));
    ENSURE(json_count(document) <= QUOTAS_MAX_ON_A_TARGET, ERR_INVALID, "a mount cannot have more than %d quotas",
           QUOTAS_MAX_ON_A_TARGET);
    if (json_count(document) == 0)
        return view_delete(targets_view(txn, target.ns), &QUOTAS_RECORD, target_name(target));
    return view_put(targets_view(txn, target.ns), &QUOTAS_RECORD, target_name(target), document);
}

static RESULT unlink_quota(Txn *txn, const Namespace *root, Str name)
{
    QuotaTarget target;
    const Quota *quota;
    GUARD(quota_find(txn, root, name, &target, &quota));
    if (quota != NULL)
        GUARD(rewrite_target(txn, target, name, NULL));
    return view_delete(names_view(txn, root), &FLAT_JSON_RECORD, name);
}

Result quota_put(Txn *txn, QuotaTarget target, const Quota *quota)
{
    const Namespace *root = namespace_top(target.ns);
    GUARD(unlink_quota(txn, root, quota->name));
    GUARD(rewrite_target(txn, target, quota->name, quota));
    Json *entry = json_new_object(txn_arena(txn));
    json_set_str(entry, "namespace", namespace_id_format(txn_arena(txn), target.ns->id));
    json_set_str(entry, "target", target_name(target));
    GUARD(view_put(names_view(txn, root), &FLAT_JSON_RECORD, quota->name, entry));
    return note_whether_any_defined(txn, root);
}

Result quota_delete(Txn *txn, const Namespace *root, Str name)
{
    GUARD(unlink_quota(txn, root, name));
    return note_whether_any_defined(txn, root);
}

Result quotas_forget(Txn *txn, QuotaTarget target)
{
    StrList targets = {0};
    if (target.mount != NULL)
        strlist_add(txn_arena(txn), &targets, target_name(target));
    else
        GUARD(view_list(targets_view(txn, target.ns), STR_EMPTY, &targets));
    STRLIST_EACH (name, targets) {
        Quotas quotas;
        GUARD(load_target(txn, target.ns, *name, &quotas));
        for (size_t i = 0; i < quotas.count; i++)
            GUARD(quota_delete(txn, namespace_top(target.ns), quotas.items[i].name));
    }
    return OK;
}

static RESULT adopt_quota(Txn *txn, QuotaTarget target, Quota quota)
{
    QuotaTarget other;
    const Quota *namesake;
    GUARD(quota_find(txn, namespace_top(target.ns), quota.name, &other, &namesake));
    if (namesake != NULL && namespace_is(other.ns, target.ns) && str_eq(target_name(other), target_name(target)))
        return OK;
    GUARD(rewrite_target(txn, target, quota.name, NULL));
    if (namesake != NULL)
        quota.name = str_format(txn_arena(txn), "%.*s-%.*s", STR_ARG(quota.name),
                                STR_ARG(namespace_id_format(txn_arena(txn), target.ns->id)));
    return quota_put(txn, target, &quota);
}

Result quotas_adopt(Txn *txn, const Namespace *ns)
{
    StrList targets;
    GUARD(view_list(targets_view(txn, ns), STR_EMPTY, &targets));
    STRLIST_EACH (name, targets) {
        QuotaTarget target = {.ns = ns};
        Quotas quotas;
        GUARD(mount_by_accessor(txn, ns, *name, &target.mount));
        GUARD(load_target(txn, ns, *name, &quotas));
        for (size_t i = 0; i < quotas.count; i++)
            GUARD(adopt_quota(txn, target, quotas.items[i]));
    }
    return OK;
}

Result quotas_forget_departed(Txn *txn, const Namespace *root)
{
    StrList names;
    GUARD(quota_list(txn, root, &names));
    STRLIST_EACH (name, names) {
        const Json *entry = NULL;
        NamespaceLocation location;
        GUARD(VIEW_GET(names_view(txn, root), &FLAT_JSON_RECORD, *name, &entry));
        GUARD(locate_entry(txn, entry, &location));
        if (location.here == NULL && !location.is_in_transit)
            GUARD(quota_delete(txn, root, *name));
    }
    return OK;
}
