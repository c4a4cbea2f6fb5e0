/* The quotas of a namespace, which hold for all below it too. api/records/quota_usage.h keeps the counts in step with
 * writes. */
#pragma once

#include "api/records/quota_usage.h"
#include "api/routes/request.h"

/* Replaces a child namespace's limits; NULL leaves none. The first limit on storage counts what is there already. */
RESULT namespace_quotas_set(Txn *txn, const Namespace *ns, const Json *limits);

/* Call these before deleting a namespace, and before a mount is disabled (`to` is NULL) or moved. */
RESULT namespace_quotas_release(Txn *txn, const Namespace *ns);
RESULT namespace_quotas_move_mount(Txn *txn, const Namespace *from, const Mount *mount, const Namespace *to);

/* Each fails with ERR_TOO_LARGE past the lowest limit on requests at or above the namespace, which may be NULL. The
 * second takes the request's data as JSON, and so serves for a request that has no body of its own. */
RESULT namespace_quotas_check_body(const Namespace *ns, size_t bytes);
RESULT namespace_quotas_check_data(const Request *request);
