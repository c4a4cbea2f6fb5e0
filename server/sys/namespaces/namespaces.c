/* `sys/namespaces`: creating, reading, listing, locking and deleting namespaces. */
#include "base/encoding.h"
#include "policy/acl.h"
#include "server/sys/namespaces/namespace_seals.h"
#include "server/sys/routes.h"
#include "server/sys/seals/share_fields.h"
#include "server/tenancy/mount_changes.h"
#include "server/tenancy/namespace_changes.h"
#include "server/tenancy/namespace_lock.h"
#include "server/tenancy/namespace_quotas.h"
#include "server/tenancy/rate_limit_quotas.h"

static Json *describe(Arena *arena, const Namespace *ns, Json *data)
{
    json_set_str(data, "id", namespace_id_format(arena, ns->id));
    json_set_str(data, "uuid", namespace_uuid(arena, ns));
    json_set_str(data, "path", ns->path);
    json_set(data, "custom_metadata", json_copy_object(arena, json_get(ns->settings, "custom_metadata")));
    json_set_bool(data, "locked", namespace_has_lock(ns));
    json_set_bool(data, "tainted", false);
    if (json_get_bool(ns->settings, POLICY_UNIONS))
        json_set_bool(data, POLICY_UNIONS, true);
    if (namespace_cell(ns) != 0)
        json_set_int(data, "cell", namespace_cell(ns));
    return data;
}

static RESULT find_child(const Request *request, const Namespace **out)
{
    GUARD(namespace_check_name(field_str(request, "path")));
    return namespace_child(request->txn, request->ns, field_str(request, "path"), out);
}

static RESULT create_child(const Request *request, Response *response, const Namespace **out)
{
    const Str name = field_str(request, "path");
    Str mount_path;
    GUARD(mount_find_overlap(request->txn, request->ns, str_concat(request->arena, name, STR("/")), &mount_path));
    ENSURE(mount_path.len == 0, ERR_INVALID, "new namespace conflicts with existing mount: %.*s%.*s",
           STR_ARG(request->ns->path), STR_ARG(mount_path));
    if (field_str(request, "seal").len > 0)
        return sealable_namespace_from_request(request, response_data(request, response), out);
    return namespace_create(request->txn, request->ns, name, out);
}

static RESULT set_metadata(const Request *request, const Namespace *ns, const Json *metadata, Response *response)
{
    GUARD(refuse_pgp(request, "pgp_keys"));
    JSON_EACH_MEMBER (pair, metadata)
        ENSURE(json_kind(pair->value) == JSON_STRING, ERR_INVALID, "custom_metadata values must be strings");
    ENSURE(json_count(metadata) <= NAMESPACE_MAX_METADATA_PAIRS, ERR_INVALID,
           "custom_metadata cannot have more than %d keys", NAMESPACE_MAX_METADATA_PAIRS);
    GUARD(namespace_set(request->txn, &ns, "custom_metadata", json_count(metadata) > 0 ? metadata : NULL));
    if (json_get(request->data, POLICY_UNIONS) != NULL)
        GUARD(namespace_set(request->txn, &ns, POLICY_UNIONS,
                            field_bool(request, POLICY_UNIONS, false) ? json_new_bool(true) : NULL));
    describe(request->arena, ns, response_data(request, response));
    return OK;
}

static RESULT refuse_new_seal(const Request *request)
{
    ENSURE(field_str(request, "seal").len == 0, ERR_INVALID, "cannot modify existing namespace seal config");
    return OK;
}

static RESULT write_namespace(Request *request, Response *response)
{
    const Namespace *ns;
    GUARD(find_child(request, &ns));
    if (ns == NULL)
        GUARD(create_child(request, response, &ns));
    else
        GUARD(refuse_new_seal(request));
    /* An import that is aborted takes the name away again. */
    if (namespace_cell(ns) == 0)
        GUARD(namespace_require_here(ns));
    return set_metadata(request, ns, field_get(request, "custom_metadata"), response);
}

static RESULT patch_namespace(Request *request, Response *response)
{
    const Namespace *ns;
    GUARD(find_child(request, &ns));
    ENSURE(ns != NULL, ERR_INVALID, "namespace not found");
    GUARD(refuse_new_seal(request));
    const Json *metadata = json_get(ns->settings, "custom_metadata");
    const Json *patch = field_get(request, "custom_metadata");
    if (json_get(request->data, "custom_metadata") != NULL)
        metadata = patch != NULL ? json_merge_patch(request->arena, metadata, patch) : NULL;
    return set_metadata(request, ns, metadata, response);
}

static RESULT read_namespace(Request *request, Response *response)
{
    const Namespace *ns;
    GUARD(find_child(request, &ns));
    if (ns != NULL)
        describe(request->arena, ns, response_data(request, response));
    return OK;
}

/* Rails polls until the status goes, and needs a body each time. */
static RESULT delete_namespace(Request *request, Response *response)
{
    const Namespace *ns;
    GUARD(find_child(request, &ns));
    if (ns == NULL) {
        response_warn(request, response, "requested namespace does not exist");
        return OK;
    }
    GUARD(txn_require_unsealed(request->txn, ns));
    json_set_str(response_data(request, response), "status", STR("in-progress"));
    GUARD(quotas_forget(request->txn, (QuotaTarget){.ns = ns}));
    GUARD(namespace_quotas_release(request->txn, ns));
    return namespace_delete(request->txn, ns);
}

/* Picks from sorted names those that the page may need. The page is sorted by path, and "a/" sorts after "a-b/"
 * although "a" sorts before "a-b". So this also takes every name that is a prefix of `after`, and NAMESPACE_MAX_NAME
 * names past the end of the page, which is the most prefixes that one name can have. */
static StrList names_near_page(const Request *request, StrList names, Str after)
{
    StrList near = {0};
    for (size_t length = 1; length <= after.len && length <= NAMESPACE_MAX_NAME; length++) {
        const size_t next = strlist_first_after(names, str_slice(after, 0, length));
        if (next > 0 && str_eq(names.items[next - 1], str_slice(after, 0, length)))
            strlist_add(request->arena, &near, names.items[next - 1]);
    }
    const size_t reach = request_page_reach(request);
    const size_t first = strlist_first_after(names, after);
    for (size_t i = 0; first + i < names.count && (i < reach || i - reach < NAMESPACE_MAX_NAME); i++)
        strlist_add(request->arena, &near, names.items[first + i]);
    return near;
}

/* The sorted paths that the page may need, of the children of the namespace at `below`. They and `after` are relative
 * to that namespace. */
static RESULT children_near_page(const Request *request, Str below, Str after, StrList *out)
{
    const Namespace *parent;
    Str rest;
    *out = (StrList){0};
    GUARD(namespace_resolve(request->txn, request->ns, below, &parent, &rest));
    if (namespace_is_sealed(parent))
        return parent->session.len > 0 ? store_require_writable(txn_store(request->txn)) : OK;
    if (rest.len > 0) /* an import has listed a name that leads nowhere, and a scan would go round for ever */
        return OK;
    StrList names;
    GUARD(namespace_list(request->txn, parent, &names));
    names = names_near_page(request, names, after);
    STRLIST_EACH (name, names)
        strlist_add(request->arena, out, str_concat(request->arena, *name, STR("/")));
    strlist_sort(out);
    return arena_check(request->arena);
}

/* Adds paths in order until the page is full. In a scan it calls itself, no deeper than namespaces nest. */
static RESULT fill_page(const Request *request, Str below, Str after, StrList *page)
{
    StrList children;
    GUARD(children_near_page(request, below, after, &children));
    for (size_t i = 0; i < children.count && page->count < request_page_size(request); i++) {
        const Str child = children.items[i];
        const Str path = str_concat(request->arena, below, child);
        GUARD(arena_check(request->arena));
        const bool is_after = str_compare(child, after) > 0;
        if (is_after && request_shows(request, path))
            strlist_add(request->arena, page, path);
        if (request->operation == OP_SCAN && (is_after || str_starts(after, child)))
            GUARD(fill_page(request, path, is_after ? STR_EMPTY : str_from(after, child.len), page));
    }
    return OK;
}

static RESULT list_namespaces(Request *request, Response *response)
{
    StrList paths = {0};
    GUARD(fill_page(request, STR_EMPTY, field_str(request, "after"), &paths));
    if (request->operation == OP_SCAN)
        response->data = json_new_object(request->arena); /* an empty scan is no 404 */
    Json *key_info = json_new_object(request->arena);
    STRLIST_EACH (path, paths) {
        const Namespace *ns;
        Str rest;
        GUARD(namespace_resolve(request->txn, request->ns, *path, &ns, &rest));
        json_append(key_info, *path, describe(request->arena, ns, json_new_object(request->arena)));
    }
    response_list(request, response, paths, key_info);
    return OK;
}

static RESULT find_lock_target(const Request *request, const Namespace **out)
{
    const Str path = field_str(request, "path");
    /* OpenBao ignores it there, and locks the request's own namespace. */
    ENSURE(path.len > 0 || json_get_str(request->data, "path").len == 0, ERR_INVALID,
           "the namespace is named in the URL, not by a field `path`");
    Str rest;
    GUARD(namespace_resolve(request->txn, request->ns, path, out, &rest));
    ENSURE(rest.len == 0, ERR_INVALID, "requested namespace does not exist");
    ENSURE((*out)->parent != NULL, ERR_INVALID, "root namespace cannot be locked/unlocked");
    return OK;
}

static RESULT lock_namespace(Request *request, Response *response)
{
    const Namespace *ns;
    GUARD(find_lock_target(request, &ns));
    Str key;
    GUARD(namespace_lock_from(request->txn, ns, request->caller->ns, &key));
    json_set_str(response_data(request, response), "unlock_key", key);
    return OK;
}

static RESULT unlock_namespace(Request *request, Response *response)
{
    const Namespace *ns;
    GUARD(find_lock_target(request, &ns));
    ENSURE(namespace_has_lock(ns), ERR_INVALID, "namespace \"%.*s\" is not locked", STR_ARG(ns->path));
    const Str key = field_str(request, "unlock_key");
    ENSURE_WRAPPED(key.len > 0 || request->has_sudo, ERR_INVALID, "provided empty key");
    GUARD(key.len > 0 ? namespace_check_unlock_key(request->arena, ns, key)
                      : namespace_check_lock_yields_to(ns, request->caller->ns));
    if (key.len == 0)
        response_warn(request, response, "Namespace unlocked using sudo capabilities");
    return namespace_unlock(request->txn, ns);
}

static const Field NAMESPACE_FIELDS[] = {
    {"path", FIELD_STRING, "The name of a child of the request's namespace.", FIELD_TRIM_SLASHES},
    {"custom_metadata", FIELD_OBJECT, "Strings by name, for the operator's own use."},
    {POLICY_UNIONS, FIELD_BOOL, "Judges each policy alone and adds the grants. Stays as it is if left out."},
    {"seal", FIELD_STRING,
     "For a new namespace: a `seal \"shamir\"` block with `shares` and `threshold`, in HCL or JSON."},
    {"pgp_keys", FIELD_STRINGS, "Not supported: it must be empty."},
    {0},
};

static const Field LOCK_TARGET_FIELDS[] = {
    {"path", FIELD_STRING, "A namespace at any depth below the request's.", FIELD_TRIM_SLASHES},
    {0},
};

static const Field UNLOCK_FIELDS[] = {
    {"unlock_key", FIELD_STRING,
     "The key that locking gave. A caller with sudo may leave it out, unless the lock came from above."},
    {0},
};

const Route NAMESPACE_ROUTES[] = {
    {"namespaces", "Lists the child namespaces; a scan lists those at every depth.", .fields = PAGE_FIELDS,
     .list = list_namespaces, .scan = list_namespaces},
    {"namespaces/api-lock/lock", "Locks this namespace and all below it.", .write = lock_namespace},
    {"namespaces/api-lock/lock/{path...}", "Locks a namespace and all below it.", .fields = LOCK_TARGET_FIELDS,
     .write = lock_namespace},
    {"namespaces/api-lock/unlock", "Unlocks this namespace.", ROUTE_WHILE_LOCKED, UNLOCK_FIELDS,
     .write = unlock_namespace},
    {"namespaces/api-lock/unlock/{path...}", "Unlocks a namespace.", .fields = LOCK_TARGET_FIELDS,
     .more_fields = UNLOCK_FIELDS, .write = unlock_namespace},
    {0},
};

const Route CHILD_NAMESPACE_ROUTES[] = {
    {"namespaces/{path...}", "A child namespace.", .fields = NAMESPACE_FIELDS, .read = read_namespace,
     .write = write_namespace, .patch = patch_namespace, .remove = delete_namespace},
    {0},
};
