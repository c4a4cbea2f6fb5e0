/* The name and id that a cluster is given when it is initialised. */
#pragma once

#include "api/records/txn.h"

typedef struct {
    Str name;
    Str id;
} ClusterIdentity;

RESULT cluster_identity_create(Txn *txn, const Namespace *root);
RESULT cluster_identity_put(Txn *txn, const Namespace *root, ClusterIdentity identity);

/* The result lives as long as the transaction. */
RESULT cluster_identity_load(Txn *txn, const Namespace *root, ClusterIdentity *out);
