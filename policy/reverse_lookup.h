/* The reverse lookup: from a path to the policies that have rules for it. */
#pragma once

#include "policy/policy_store.h"

/* Adds to the array `found` a description of each policy of `ns`, at or below `folder`, with a rule that matches the
 * path. The path starts at `ns`; one that ends in `/` is taken as a list's. */
RESULT policy_lookup(Txn *txn, const Namespace *ns, Str folder, Str path, Json *found);
