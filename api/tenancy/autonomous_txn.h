/* Autonomous transactions: each is begun inside another, and commits whatever becomes of that one. They store what must
 * be durable before a call to another system, or regardless of its outcome. */
#pragma once

#include "api/records/txn.h"

/* txn_run from within the transaction `outer`. The work sees none of the outer one's writes. If it changes what the
 * outer one has read, the outer one can no longer write. `ns` is the namespace that it works in, as `outer` found it.
 */
RESULT txn_run_apart(Txn *outer, const Namespace *ns, Result (*work)(Txn *txn, void *context), void *context);

/* The same for one of many steps: it has an arena of its own, which is freed when it returns. */
RESULT txn_run_step(Txn *outer, const Namespace *ns, Result (*work)(Txn *txn, void *context), void *context);
