/* The stored index from paths to the policies of a namespace that have rules for them. */
#pragma once

#include "policy/policy_store.h"

/* Keeps the index in step with a change to a policy, and writes only the rows that differ. Call it before the change
 * is stored. Either policy may be NULL. */
RESULT policy_index_update(Txn *txn, const Namespace *ns, Str name, const Policy *before, const Policy *after);

/* Adds to `names` those of all stored policies with a rule that matches the path, and perhaps a few more. While
 * policies from before the index are being added to it, that is all of them. */
RESULT policy_index_find(Txn *txn, const Namespace *ns, Str path, StrList *names);

/* Adds the policies that were stored before there was an index. */
extern const TaskKind INDEX_POLICIES_TASK;
