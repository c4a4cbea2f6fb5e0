/* `sys/leases`: the leases of the request's namespace, of whatever kind. */
#include "auth/token/backend.h"
#include "auth/token/lifetime.h"
#include "auth/token/records.h"
#include "auth/token/spelling.h"
#include "server/sys/routes.h"

static const LeaseKind *const KINDS[] = {&TOKEN_LEASE};

static const Field ID_FIELD[] = {{"lease_id", FIELD_STRING, "The lease's id."}, {0}};
static const Field PREFIX_FIELD[] = {{"prefix", FIELD_STRING, "The first segments of the leases' ids."}, {0}};
static const Field INCREMENT_FIELD[] = {{"increment", FIELD_DURATION, "How long it should last from now on."}, {0}};

static const Field EITHER_ID_FIELDS[] = {
    {"lease_id", FIELD_STRING, "The lease's id."},
    {"url_lease_id", FIELD_STRING, "The lease's id, where the path gives it."},
    {0},
};

static const Field SYNC_FIELD[] = {
    {"sync", FIELD_BOOL, "If false, the status is 202. Either way the revocation is done before the answer."},
    {0},
};

static const Field IRREVOCABLE_FIELDS[] = {
    {"type", FIELD_STRING, "Must be `irrevocable`.", FIELD_REQUIRED},
    {"include_child_namespaces", FIELD_BOOL, "Takes in the namespaces below."},
    {"limit", FIELD_STRING, "The most leases to show, or `none`."},
    {0},
};

typedef struct {
    const Lease *lease; /* NULL if there is none, or it is over */
    const LeaseKind *kind;
    LeaseTerms terms;
} LiveLease;

static RESULT find_lease(const Request *request, Str id, LiveLease *out)
{
    *out = (LiveLease){0};
    const Lease *lease;
    GUARD(lease_get(request->txn, request->ns, id, &lease));
    for (size_t i = 0; lease != NULL && i < COUNT_OF(KINDS); i++) {
        if (!str_is(lease->kind, KINDS[i]->name))
            continue;
        out->kind = KINDS[i];
        GUARD(out->kind->describe(request->txn, lease, &out->terms));
        out->lease = out->terms.is_live ? lease : NULL;
    }
    return OK;
}

/* The id in the path counts before the body's, since the ACL has judged that one. */
static RESULT named_lease(const Request *request, LiveLease *out)
{
    const Str id = field_str(request, field_str(request, "url_lease_id").len > 0 ? "url_lease_id" : "lease_id");
    ENSURE(id.len > 0, ERR_INVALID, "lease_id must be specified");
    ENSURE(token_spelled_in(id, request->ns), ERR_INVALID, "invalid lease");
    return find_lease(request, id, out);
}

static const Json *time_or_null(Arena *arena, Time time)
{
    return time != 0 ? json_new_str(arena, time_format(arena, time)) : NULL;
}

static RESULT lookup(Request *request, Response *response)
{
    LiveLease found;
    GUARD(named_lease(request, &found));
    ENSURE(found.lease != NULL, ERR_INVALID, "invalid lease");
    const Str id = found.lease->id;
    Json *data = response_data(request, response);
    json_set_str(data, "id", id);
    json_set_str(data, "path", str_slice(id, 0, str_find_last_byte(id, '/')));
    json_set(data, "issue_time", time_or_null(request->arena, found.terms.issued));
    json_set(data, "expire_time", time_or_null(request->arena, found.terms.expires));
    json_set(data, "last_renewal", time_or_null(request->arena, found.terms.renewed));
    if (request->ns->parent != NULL)
        json_set_str(data, "namespace_path", request->ns->path);
    json_set_bool(data, "renewable", found.terms.renewable);
    json_set_int(data, "ttl", lifetime_seconds_left(found.terms.expires, request->now));
    return OK;
}

static RESULT list(Request *request, Response *response)
{
    const Str prefix = field_str(request, "prefix");
    const Str folder = prefix.len > 0 ? str_concat(request->arena, prefix, STR("/")) : prefix;
    StrList names;
    GUARD(lease_list(request->txn, request->ns, folder, &names));
    StrList keys = {0};
    STRLIST_EACH (name, names) {
        LiveLease found;
        GUARD(find_lease(request, str_concat(request->arena, folder, *name), &found));
        if (found.lease != NULL || str_ends(*name, STR("/")))
            strlist_add(request->arena, &keys, *name);
    }
    response_list(request, response, keys, NULL);
    return OK;
}

static RESULT renew(Request *request, UNUSED Response *response)
{
    LiveLease found;
    GUARD(named_lease(request, &found));
    ENSURE(found.lease != NULL, ERR_INVALID, "lease not found");
    return FAIL(ERR_INVALID, "tokens cannot be renewed through this endpoint");
}

static void answer_revoked(const Request *request, Response *response)
{
    if (!field_bool(request, "sync", true))
        response->status = 202;
}

static RESULT revoke_one(Request *request, Response *response)
{
    LiveLease found;
    GUARD(named_lease(request, &found));
    answer_revoked(request, response);
    return found.lease != NULL ? found.kind->revoke(request->txn, found.lease) : OK;
}

static RESULT revoke_prefix(Request *request, Response *response)
{
    const Str prefix = field_str(request, "prefix");
    Str rest;
    (void)token_split_namespace(prefix, &rest);
    ENSURE(rest.len == prefix.len || token_spelled_in(prefix, request->ns), ERR_INVALID, "invalid lease");
    for (size_t i = 0; i < COUNT_OF(KINDS); i++)
        GUARD(lease_revoke_below(request->txn, request->ns, prefix, KINDS[i]));
    answer_revoked(request, response);
    return OK;
}

/* A token's revocation cannot fail for good, so no lease is irrevocable. */
static Json *irrevocable_total(const Request *request, Response *response)
{
    if (!str_is(field_str(request, "type"), "irrevocable"))
        return NULL;
    json_set_int(response_data(request, response), "lease_count", 0);
    return response->data;
}

static RESULT count_irrevocable(Request *request, Response *response)
{
    if (irrevocable_total(request, response) != NULL)
        json_set_object(response->data, "counts");
    return OK;
}

static RESULT show_irrevocable(Request *request, Response *response)
{
    const Str limit = field_str(request, "limit");
    int64_t number;
    ENSURE(limit.len == 0 || str_is(limit, "none") || (str_to_int(limit, &number) && number > 0), ERR_INVALID,
           "limit must be 'none' or a positive integer");
    if (irrevocable_total(request, response) != NULL)
        json_set(response->data, "leases", json_new_array(request->arena));
    return OK;
}

const Route LEASE_ROUTES[] = {
    {"leases", "Shows the leases that could not be revoked.", ROUTE_SUDO, IRREVOCABLE_FIELDS, .read = show_irrevocable},
    {"leases/count", "Counts the leases that could not be revoked.", 0, IRREVOCABLE_FIELDS, .read = count_irrevocable},
    {"leases/lookup", "Describes a lease.", ROUTE_WRITES_NOTHING, ID_FIELD, .write = lookup},
    {"leases/lookup/{prefix*}", "Lists one folder of lease ids.", ROUTE_SUDO, PREFIX_FIELD, .list = list},
    {"leases/renew", "Extends a lease.", 0, EITHER_ID_FIELDS, INCREMENT_FIELD, .write = renew},
    {"leases/renew/{url_lease_id...}", "Extends a lease.", 0, EITHER_ID_FIELDS, INCREMENT_FIELD, .write = renew},
    {"leases/revoke", "Revokes a lease.", 0, EITHER_ID_FIELDS, SYNC_FIELD, .write = revoke_one},
    {"leases/revoke/{url_lease_id...}", "Revokes a lease.", 0, EITHER_ID_FIELDS, SYNC_FIELD, .write = revoke_one},
    {"leases/revoke-prefix/{prefix...}", "Revokes all leases below a path.", ROUTE_SUDO, PREFIX_FIELD, SYNC_FIELD,
     .write = revoke_prefix},
    {"leases/revoke-force/{prefix...}", "Revokes all leases below a path, whatever their engines say.", ROUTE_SUDO,
     PREFIX_FIELD, .write = revoke_prefix},
    {"leases/tidy", "Removes, in the background, the leases that are over.", .write = token_tidy},
    {0},
};
