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
    /* Each sets `out` to NULL where there is none. */
    RESULT (*namespace_by_id)(Txn *txn, NamespaceId id, const Namespace **out);
    RESULT (*mount_by_accessor)(Txn *txn, const Namespace *ns, Str accessor, const Mount **out);
    /* The catalog's row for a mount's type and options; NULL for a type that this version lacks. */
    const BackendType *(*find_backend_type)(Str name, const Json *options);
    const Backend *(*backend_of_type)(Str type);

    /* The key that "config:key" names. Fails with ERR_INVALID unless it exists and the mount has been granted it. */
    RESULT (*external_key)(Txn *txn, const Namespace *ns, const Mount *mount, Str reference, ExternalKey *out);

    const struct Config *config; /* for `server/` */
    int64_t cell_id;             /* 0 for a cluster that is no cell */
    Duration default_ttl;
    Duration max_ttl;
} Host;

/* Where a namespace is. One that is neither here nor away is gone. */
typedef struct {
    const Namespace *here; /* NULL unless it is served here */
    const Namespace *away; /* else the pointer that stands for its tree, or the top of the tree that is arriving */
    bool is_in_transit;    /* it is away, and may yet be served here: its transfer has not ended */
} NamespaceLocation;

RESULT namespace_locate(Txn *txn, NamespaceId id, NamespaceLocation *out);

/* The mount's own limits on lifetimes, or else the server's. */
Duration mount_default_ttl(const Host *host, const Mount *mount);
Duration mount_max_ttl(const Host *host, const Mount *mount);
