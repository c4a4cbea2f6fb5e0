/* The settings and the few functions that lower folders need from the server. A transaction carries them. */
#pragma once

#include "api/mount.h"
#include "api/namespace.h"
#include "seal/kms/kms.h"

typedef struct Txn Txn;

/* A key in a KMS or an HSM, and a client that can use it while the transaction lives. */
typedef struct {
    const KmsProvider *provider;
    const void *client;
    const Json *key;
} ExternalKey;

typedef struct {
    /* The catalog's row for a mount's type and options; NULL for a type that this version lacks. */
    const BackendType *(*find_backend_type)(Str name, const Json *options);

    /* The key that "config:key" names. Fails with ERR_INVALID unless it exists and the mount has been granted it. */
    RESULT (*external_key)(Txn *txn, const Namespace *ns, const Mount *mount, Str reference, ExternalKey *out);

    const struct Config *config; /* for `server/` */
    int64_t cell_id;             /* 0 for a cluster that is no cell */
    Duration default_ttl;
    Duration max_ttl;
} Host;

/* The mount's own limits on lifetimes, or else the server's. */
Duration mount_default_ttl(const Host *host, const Mount *mount);
Duration mount_max_ttl(const Host *host, const Mount *mount);
