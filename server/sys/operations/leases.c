/* `sys/leases`: the leases of the request's namespace, of whatever kind. */
#include "api/tenancy/autonomous_txn.h"
#include "api/tenancy/namespace_lookup.h"
#include "auth/lease/lifetime.h"
#include "auth/lease/secret_lease.h"
#include "auth/token/backend.h"
#include "auth/token/records.h"
#include "auth/token/token_format.h"
#include "auth/token/validation.h"
#include "base/json/time.h"
#include "server/sys/routes.h"

#define INVALID_LEASE "invalid lease"
#define LEASE_NOT_FOUND "lease not found" /* Vault Secrets Operator compares this, from a renewal */

/* How long a request goes on revoking secrets itself, before it leaves the rest to the background. */
#define REVOKING_TIME (20 * SECOND)
#define LEASES_PER_STEP 200
#define USUAL_LIMIT 10000

static const LeaseKind *const KINDS[] = {&TOKEN_LEASE, &SECRET_LEASE};

static const Field ID_FIELD[] = {{"lease_id", FIELD_STRING, "The lease's id."}, {0}};
static const Field PREFIX_FIELD[] = {{"prefix", FIELD_STRING, "The first segments of the leases' ids."}, {0}};
static const Field INCREMENT_FIELD[] = {{"increment", FIELD_DURATION, "How long it should last from now on."}, {0}};

static const Field EITHER_ID_FIELDS[] = {
    {"lease_id", FIELD_STRING, "The lease's id."},
    {"url_lease_id", FIELD_STRING, "The lease's id, where the path gives it."},
    {0},
};

static const Field SYNC_FIELD[] = {
    {"sync", FIELD_BOOL, "If false, the status is 202, and secrets are revoked in the background."},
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

/* Takes NULL. */
static const LeaseKind *kind_of(const Lease *lease)
{
    for (size_t i = 0; lease != NULL && i < COUNT_OF(KINDS); i++) {
        if (str_is(lease->kind, KINDS[i]->name))
            return KINDS[i];
    }
    return NULL;
}

static RESULT find_lease(const Request *request, Str id, LiveLease *out)
{
    const Lease *lease;
    GUARD(lease_get(request->txn, request->ns, id, &lease));
    *out = (LiveLease){.kind = kind_of(lease)};
    if (out->kind != NULL)
        GUARD(out->kind->describe(request->txn, lease, &out->terms));
    out->lease = out->terms.is_live ? lease : NULL;
    return OK;
}

static RESULT check_id_is_of_namespace(const Request *request, Str id, const char *refusal)
{
    if (token_is_of_namespace(id, request->ns))
        return OK;
    GUARD(token_refuse_if_elsewhere(request->txn, request->ns, id));
    return FAIL(ERR_INVALID, "%s", refusal);
}

/* An id in the path takes precedence over one in the body, since the ACL has checked the path. */
static RESULT named_lease(const Request *request, const char *if_foreign, LiveLease *out)
{
    const Str id = field_str(request, field_str(request, "url_lease_id").len > 0 ? "url_lease_id" : "lease_id");
    ENSURE(id.len > 0, ERR_INVALID, "lease_id must be specified");
    GUARD(check_id_is_of_namespace(request, id, if_foreign));
    return find_lease(request, id, out);
}

static RESULT lookup(Request *request, Response *response)
{
    LiveLease found;
    GUARD(named_lease(request, INVALID_LEASE, &found));
    ENSURE(found.lease != NULL, ERR_INVALID, INVALID_LEASE);
    const Str id = found.lease->id;
    Json *data = response_data(request, response);
    json_set_str(data, "id", id);
    json_set_str(data, "path", str_slice(id, 0, str_find_last_byte(id, '/')));
    json_set_time_or_null(request->arena, data, "issue_time", found.terms.issued);
    json_set_time_or_null(request->arena, data, "expire_time", found.terms.expires);
    json_set_time_or_null(request->arena, data, "last_renewal", found.terms.renewed);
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

static RESULT renew(Request *request, Response *response)
{
    LiveLease found;
    GUARD(named_lease(request, LEASE_NOT_FOUND, &found));
    ENSURE(found.lease != NULL, ERR_INVALID, LEASE_NOT_FOUND);
    ENSURE(found.kind == &SECRET_LEASE, ERR_INVALID, "tokens cannot be renewed through this endpoint");
    return secret_lease_renew(request, found.lease, field_duration(request, "increment", 0), response);
}

typedef struct {
    const Request *request;
    bool force;
    Duration deadline;
    StrList ids; /* of the present step */
    bool is_unfinished;
    Result outcome;
    Str error;
} Revocation;

/* After a failure the remaining leases still end, and their secrets are left to the background. */
static RESULT revoke_step(Txn *txn, void *context)
{
    Revocation *job = context;
    const bool waits = field_bool(job->request, "sync", true);
    STRLIST_EACH (id, job->ids) {
        const Lease *lease;
        GUARD(lease_get(txn, job->request->ns, *id, &lease));
        const LeaseKind *kind = kind_of(lease);
        if (kind == NULL)
            continue;
        const bool has_time = clock_monotonic() < job->deadline;
        if (kind == &SECRET_LEASE && waits && has_time && !failed(job->outcome)) {
            const Result outcome = secret_lease_revoke_now(txn, lease, job->force);
            GUARD(txn_status(txn));
            job->outcome = outcome;
            job->error = failed(outcome) ? str_copy(job->request->arena, str_of(error_message())) : STR_EMPTY;
            continue;
        }
        GUARD(kind->revoke(txn, lease));
        job->is_unfinished |= kind == &SECRET_LEASE && !has_time;
    }
    return OK;
}

/* Many leases are revoked in steps, each in its own transaction, so that no transaction is large and a failure keeps
 * the progress. */
static RESULT revoke_all(const Request *request, Response *response, StrList ids, bool force)
{
    Revocation job = {request, force, clock_monotonic() + REVOKING_TIME};
    for (size_t at = 0; at < ids.count; at += job.ids.count) {
        job.ids = (StrList){ids.items + at, ids.count - at < LEASES_PER_STEP ? ids.count - at : LEASES_PER_STEP};
        GUARD(ids.count <= LEASES_PER_STEP ? revoke_step(request->txn, &job)
                                           : txn_run_step(request->txn, request->ns, revoke_step, &job));
    }
    response->status = job.is_unfinished || !field_bool(request, "sync", true) ? 202 : 0;
    response->keeps_writes = true;
    ENSURE(!failed(job.outcome), job.outcome.kind, "%s", job.error.ptr);
    return OK;
}

static RESULT revoke_one(Request *request, Response *response)
{
    LiveLease found;
    GUARD(named_lease(request, INVALID_LEASE, &found));
    StrList ids = {0};
    if (found.lease != NULL)
        strlist_add(request->arena, &ids, found.lease->id);
    return revoke_all(request, response, ids, false);
}

/* A lease's id does not start with its namespace's path, so such a prefix would revoke nothing. */
static RESULT refuse_child_namespace(const Request *request, Str prefix)
{
    const Namespace *ns = NULL;
    Str rest;
    GUARD(namespace_resolve(request->txn, request->ns, prefix, &ns, &rest));
    GUARD(namespace_require_here(ns));
    GUARD(txn_require_unsealed(request->txn, ns));
    ENSURE(ns == request->ns, ERR_INVALID, "the prefix lies in the namespace \"%.*s\": send the request there",
           STR_ARG(ns->path));
    return OK;
}

static RESULT revoke_below(const Request *request, Response *response, bool force)
{
    const Str prefix = field_str(request, "prefix");
    Str rest;
    (void)token_split_namespace(prefix, &rest);
    if (rest.len < prefix.len)
        GUARD(check_id_is_of_namespace(request, prefix, INVALID_LEASE));
    StrList ids;
    GUARD(lease_ids_below(request->txn, request->ns, prefix, &ids));
    if (ids.count == 0)
        GUARD(refuse_child_namespace(request, prefix));
    return revoke_all(request, response, ids, force);
}

static RESULT revoke_prefix(Request *request, Response *response)
{
    return revoke_below(request, response, false);
}

static RESULT revoke_force(Request *request, Response *response)
{
    return revoke_below(request, response, true);
}

static RESULT gather_irrevocable(const Request *request, const Namespace *ns, Json *leases)
{
    GUARD(secret_leases_list_stuck(request->txn, ns, leases));
    StrList names = {0};
    if (field_bool(request, "include_child_namespaces", false))
        GUARD(namespace_list(request->txn, ns, &names));
    STRLIST_EACH (name, names) {
        const Namespace *child;
        GUARD(namespace_child(request->txn, ns, *name, &child));
        if (child != NULL && !namespace_is_sealed(child))
            GUARD(gather_irrevocable(request, child, leases));
    }
    return OK;
}

/* Sets `out` to NULL if another type is asked for. */
static RESULT find_irrevocable(const Request *request, Response *response, Json **out)
{
    *out = NULL;
    if (!str_is(field_str(request, "type"), "irrevocable"))
        return OK;
    *out = json_new_array(request->arena);
    GUARD(gather_irrevocable(request, request->ns, *out));
    json_set_int(response_data(request, response), "lease_count", (int64_t)json_count(*out));
    return OK;
}

static RESULT count_irrevocable(Request *request, Response *response)
{
    Json *leases = NULL;
    GUARD(find_irrevocable(request, response, &leases));
    if (leases == NULL)
        return OK;
    Json *counts = json_set_object(response->data, "counts");
    for (size_t i = 0; i < json_count(leases); i++) {
        const Str mount = json_get_str(json_at(leases, i), "mount_id");
        json_set_key(counts, mount, json_new_int(request->arena, json_as_int(json_get_key(counts, mount)) + 1));
    }
    return OK;
}

static RESULT show_irrevocable(Request *request, Response *response)
{
    const Str limit = field_str(request, "limit");
    int64_t most = limit.len == 0 ? USUAL_LIMIT : INT64_MAX;
    ENSURE_WRAPPED(limit.len == 0 || str_is(limit, "none") || (str_to_int(limit, &most) && most > 0), ERR_INVALID,
                   "limit must be 'none' or a positive integer");
    Json *leases = NULL;
    GUARD(find_irrevocable(request, response, &leases));
    if (leases == NULL)
        return OK;
    if (leases->count > most) {
        response_warn(request, response, "Only %lld of the leases are shown: raise limit.", (long long)most);
        leases->count = (uint32_t)most;
    }
    json_set(response->data, "leases", leases);
    return OK;
}

const Route LEASE_ROUTES[] = {
    {"leases", "Shows the leases that could not be revoked.", ROUTE_SUDO, IRREVOCABLE_FIELDS, .read = show_irrevocable},
    {"leases/count", "Counts the leases that could not be revoked.", 0, IRREVOCABLE_FIELDS, .read = count_irrevocable},
    {"leases/lookup", "Describes a lease.", ROUTE_WRITES_NOTHING, ID_FIELD, .write = lookup},
    {"leases/lookup/{prefix*}", "Lists one folder of lease ids.", ROUTE_SUDO, PREFIX_FIELD, .list = list},
    {"leases/renew", "Extends a lease.", ROUTE_REACHES_OUT, EITHER_ID_FIELDS, INCREMENT_FIELD, .write = renew},
    {"leases/renew/{url_lease_id...}", "Extends a lease.", ROUTE_REACHES_OUT, EITHER_ID_FIELDS, INCREMENT_FIELD,
     .write = renew},
    {"leases/revoke", "Revokes a lease.", ROUTE_REACHES_OUT, EITHER_ID_FIELDS, SYNC_FIELD, .write = revoke_one},
    {"leases/revoke/{url_lease_id...}", "Revokes a lease.", ROUTE_REACHES_OUT, EITHER_ID_FIELDS, SYNC_FIELD,
     .write = revoke_one},
    {"leases/revoke-prefix/{prefix...}", "Revokes all leases below a path.", ROUTE_SUDO | ROUTE_REACHES_OUT,
     PREFIX_FIELD, SYNC_FIELD, .write = revoke_prefix},
    {"leases/revoke-force/{prefix...}", "Revokes all leases below a path, whatever their engines say.",
     ROUTE_SUDO | ROUTE_REACHES_OUT, PREFIX_FIELD, .write = revoke_force},
    {"leases/tidy", "Removes, in the background, the leases that are over.", .write = token_tidy},
    {0},
};
