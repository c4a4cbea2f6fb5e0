/* Removing the rows of deleted namespaces, which needs none of their keys. For server/tenancy/namespace_changes.c. */
#pragma once

#include "server/tenancy/namespace_changes.h"

/* For a namespace that has been unlinked: takes it out of the index by id, destroys its keyring if it has one, and has
 * its rows swept, with those of every namespace under its seal. `above` is the sealable namespace that it lay under, or
 * NULL. */
RESULT namespace_schedule_sweep(Txn *txn, const Namespace *root, NamespaceId id, bool is_sealable,
                                const Namespace *above);
