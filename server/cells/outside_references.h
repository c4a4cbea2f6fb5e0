/* The references between a namespace tree and the rest of its cluster: seals, quotas and parent tokens. Each is carried
 * over, or makes the transfer fail with ERR_INVALID before the tree has been handed over. */
#pragma once

#include "server/cells/transfer.h"

/* Neither the namespace nor one above it may have a seal of its own. */
RESULT outside_references_check_no_seal(const Namespace *ns);

/* For the namespace that a tree is to leave from, or to arrive below. */
RESULT outside_references_check_parent(const Namespace *parent);

/* For each plain row that is sent. Sets `child` to the id of the namespace that the row is the record of, if any. */
RESULT outside_references_check_row(const Transfer *transfer, const Namespace *top, const Namespace *ns, Row row,
                                    Str *child);

/* For each namespace that has arrived, and once for a tree that has left. */
RESULT outside_references_add(Txn *txn, const Namespace *ns);
RESULT outside_references_remove(Txn *txn, const Namespace *pointer);
