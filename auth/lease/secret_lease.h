/* Leases on secrets that an engine makes in another system, such as database users.
 *
 * Such a lease is reserved, in a commit of its own, before its secret is made, so that no crash leaves a secret that
 * nothing will revoke. It is live once the request that hands it out commits. It ends with its time, its token or its
 * mount, and is stored until the engine has revoked the secret. */
#pragma once

#include "api/tasks/task_queue.h"
#include "auth/lease/lease.h"
#include "auth/token_entry.h"

typedef struct SecretLease SecretLease;

/* For engines: see also SecretHooks */

typedef struct {
    Str target;           /* which system of the mount's it is made in */
    const Json *internal; /* for the engine's hooks */
    Duration making_time; /* the longest that making it can take, from now */
} SecretIntent;

/* Says when a lease for this request would expire, and sets the response's duration. Stores nothing. Refuses a caller
 * who cannot hold one. Either lifetime may be 0 for the mount's. */
RESULT secret_lease_plan(const Request *request, Duration ttl, Duration max_ttl, Response *response, Time *expires);

/* Commits apart from the request. Unless one of the next two calls takes effect, the secret is revoked. */
RESULT secret_lease_reserve(const Request *request, const SecretIntent *intent, const SecretLease **out);

/* Makes it live, in the request's transaction, and names it in the response. */
RESULT secret_lease_grant(const Request *request, const SecretLease *reserved, Time expires, Response *response);

/* For a secret that has certainly not been made. Commits apart from the request. */
RESULT secret_lease_cancel(const Request *request, const SecretLease *reserved);

/* For `sys/leases`, on a ROUTE_REACHES_OUT */

/* `increment` may be 0 for the usual time. */
RESULT secret_lease_renew(const Request *request, const Lease *lease, Duration increment, Response *response);

/* Has the engine revoke the secret now. If the engine fails, this schedules a retry and fails too; with `force` it
 * removes the lease instead. */
RESULT secret_lease_revoke_now(Txn *txn, const Lease *lease, bool force);

/* Adds an object to `list` for each lease of the namespace whose revocation has failed so far. */
RESULT secret_leases_list_stuck(Txn *txn, const Namespace *ns, Json *list);

/* For tokens, mounts and namespaces that are being removed */

/* Schedules a task that ends the token's leases. */
RESULT secret_leases_release(Txn *txn, const Token *token);

/* A tree that has taken one of the token's leases to another cell, where revoking the token does not end it; or NULL.
 * Of a token with very many leases, only some are looked at. */
RESULT secret_leases_find_away(Txn *txn, const Token *token, const Namespace **out);

/* Whether the namespace stores any. */
RESULT secret_leases_exist(Txn *txn, const Namespace *ns, bool *out);

/* A step in ending the leases of a mount's area, or with 0 of a deleted namespace. Sets `again` to when the next step
 * is due, or to 0 once every secret is revoked and the rows may go. */
RESULT secret_leases_wind_up(Txn *txn, const Namespace *ns, AreaId area, Time *again);

extern const LeaseKind SECRET_LEASE;
extern const TaskKind SECRET_EXPIRY_TASK;
extern const TaskKind SECRET_RELEASE_TASK;
extern const TaskKind SECRET_REVOCATION_TASK;
