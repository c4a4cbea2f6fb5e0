/* The number and size of the secrets in a namespace and all below it, which its storage quotas limit. Only a namespace
 * with a quota on storage keeps a count, so elsewhere nothing is read or written. */
#pragma once

#include "api/records/view.h"

/* A member of a namespace's record, and the members of that. A limit that is absent does not apply. */
#define NAMESPACE_QUOTAS "quotas"
#define MAX_REQUEST_BYTES "max_request_bytes"
#define MAX_SECRETS "max_secrets"
#define MAX_STORED_BYTES "max_stored_bytes"

typedef struct {
    int64_t secrets;
    int64_t bytes;
} Usage;

/* The namespace's own limit of that name, or INT64_MAX. */
int64_t usage_limit(const Namespace *ns, const char *name);

/* Whether the namespace itself keeps a count, and whether it or any above it does. */
bool usage_is_kept_by(const Namespace *ns);
bool usage_is_counted_in(const Namespace *ns);

/* The count of a namespace that keeps one. NULL removes it. */
RESULT usage_get(Txn *txn, const Namespace *ns, Usage *out);
RESULT usage_put(Txn *txn, const Namespace *ns, const Usage *usage);

/* Adds a change, of either sign, to the counts of `ns` and those above it. Growth past a limit fails with ERR_INVALID.
 */
RESULT usage_charge(Txn *txn, const Namespace *ns, Usage change);

/* Takes an amount out of one namespace, and unless `to` is NULL into another. Counts above both stay as they are. */
RESULT usage_transfer(Txn *txn, const Namespace *from, const Namespace *to, Usage amount);
