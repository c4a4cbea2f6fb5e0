#include "auth/lease/lease.h"

#include "api/records/areas.h"

#define MOST_REVOKED_AT_ONCE 100000

static View leases_view(Txn *txn, const Namespace *ns)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_TOKENS, .prefix = STR("leases/")};
}

Result lease_put(Txn *txn, const Lease *lease)
{
    Json *document = json_new_object(txn_arena(txn));
    json_set_str(document, "kind", lease->kind);
    json_set_str(document, "subject", lease->subject);
    return view_put(leases_view(txn, lease->ns), &JSON_RECORD, lease->id, document);
}

Result lease_remove(Txn *txn, const Namespace *ns, Str id)
{
    return view_delete(leases_view(txn, ns), &JSON_RECORD, id);
}

Result lease_get(Txn *txn, const Namespace *ns, Str id, const Lease **out)
{
    *out = NULL;
    const Json *document = NULL;
    if (id.len > 0 && !str_ends(id, STR("/")))
        GUARD(VIEW_GET(leases_view(txn, ns), &JSON_RECORD, id, &document));
    if (document == NULL)
        return OK;
    Lease *lease = ARENA_NEW(txn_arena(txn), Lease);
    ENSURE_ALLOCATED(lease);
    *lease = (Lease){ns, id, json_get_str(document, "kind"), json_get_str(document, "subject")};
    *out = lease;
    return OK;
}

Result lease_list(Txn *txn, const Namespace *ns, Str folder, StrList *out)
{
    return view_list(leases_view(txn, ns), folder, out);
}

Result lease_ids_below(Txn *txn, const Namespace *ns, Str path, StrList *out)
{
    arena_waive_budget(txn_arena(txn)); /* no number of leases may keep them from being revoked */
    Arena *arena = txn_arena(txn);
    const Str id = str_without_suffix(path, STR("/"));
    const Str folder = str_concat(arena, id, STR("/"));
    const Lease *exact;
    StrList names;
    GUARD(lease_get(txn, ns, id, &exact));
    GUARD(view_scan(leases_view(txn, ns), folder, &names));

    *out = (StrList){0};
    if (exact != NULL)
        strlist_add(arena, out, id);
    STRLIST_EACH (name, names)
        strlist_add(arena, out, str_concat(arena, folder, *name));
    return OK;
}

Result lease_revoke_below(Txn *txn, const Namespace *ns, Str path, const LeaseKind *kind)
{
    StrList ids;
    GUARD(lease_ids_below(txn, ns, path, &ids));
    ENSURE(ids.count <= MOST_REVOKED_AT_ONCE, ERR_INVALID,
           "there are more than %d leases: revoke them with sys/leases/revoke-prefix first", MOST_REVOKED_AT_ONCE);
    STRLIST_EACH (id, ids) {
        const Lease *lease;
        GUARD(lease_get(txn, ns, *id, &lease));
        if (lease != NULL && str_is(lease->kind, kind->name))
            GUARD(kind->revoke(txn, lease));
    }
    return OK;
}

void lease_answer_tidy(const Request *request, Response *response)
{
    response->status = 202;
    response_warn(request, response, "Tidy operation successfully started.");
}
