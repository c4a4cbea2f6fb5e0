/* The leases of a namespace, by id. A lease stands for a token or a secret. Its kind says how long it lasts and
 * how it is revoked. An id is the path that made the lease, `/`, and a last segment. */
#pragma once

#include "api/routes/request.h"

typedef struct {
    const Namespace *ns;
    Str id;
    Str kind;    /* the name of a LeaseKind */
    Str subject; /* what is leased, in the kind's own terms */
} Lease;

typedef struct {
    bool is_live;
    bool renewable;
    Time issued;
    Time expires; /* 0 for never */
    Time renewed; /* 0 for never */
} LeaseTerms;

typedef struct {
    const char *name; /* stored: never rename */
    RESULT (*describe)(Txn *txn, const Lease *lease, LeaseTerms *out);
    /* Ends what is leased, and removes the lease: at once, or when another system has done its part. */
    RESULT (*revoke)(Txn *txn, const Lease *lease);
} LeaseKind;

RESULT lease_put(Txn *txn, const Lease *lease);
RESULT lease_remove(Txn *txn, const Namespace *ns, Str id);

/* Sets `out` to NULL if the namespace has no such lease. */
RESULT lease_get(Txn *txn, const Namespace *ns, Str id, const Lease **out);

/* As view_list, of a folder of ids. It may show leases that are over and not yet removed. */
RESULT lease_list(Txn *txn, const Namespace *ns, Str folder, StrList *out);

/* The ids at or below a path, which is taken as whole segments. */
RESULT lease_ids_below(Txn *txn, const Namespace *ns, Str path, StrList *out);

/* Revokes those of one kind. Fails with ERR_INVALID if there are too many for one transaction. */
RESULT lease_revoke_below(Txn *txn, const Namespace *ns, Str path, const LeaseKind *kind);

/* The answer that clients expect of any `tidy`. */
void lease_answer_tidy(const Request *request, Response *response);
