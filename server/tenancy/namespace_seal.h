/* Creating, sealing and unsealing sealable namespaces. Each has a seal and a keyring of its own, which the namespaces
 * below it use too. Its record, in its parent, says whether it is unsealed: see seal/barrier/namespace_barriers.h. */
#pragma once

#include "api/records/txn.h"
#include "seal/seal_set.h"

/* Stores a child that does not exist yet, sealed, and gives its shares. */
RESULT sealable_namespace_create(Txn *txn, const Namespace *parent, Str name, ShareCounts counts, const Namespace **out,
                                 StrList *shares);

/* Its seals, whether or not it is sealed. Fails with ERR_INVALID unless the namespace is sealable. */
RESULT namespace_stored_seals(Txn *txn, const Namespace *ns, StoredSeals *out);

/* Each takes effect on all nodes with the commit. Sealing also seals the sealable namespaces below. */
RESULT namespace_unseal(Txn *txn, const Namespace **ns, Str root_key);
RESULT namespace_seal(Txn *txn, const Namespace *ns);

/* Wipes the keys and the cached records of the sealable namespaces that storage no longer shows as unsealed, and
 * reloads the keyrings of the others. */
RESULT namespace_barriers_refresh(const Database *database);

/* The root keys of the sealable namespaces that are unsealed here, for another node of the cluster alone. */
RESULT namespace_barriers_export(const Database *database, Arena *arena, const Json **out);
/* Imports such keys. It ignores one whose session is not the stored one, or that does not open its keyring. */
RESULT namespace_barriers_import(const Database *database, const Json *keys);
