/* Rate-limit quotas in storage. They lie with their target, a namespace or a mount, so that a request reads only those
 * that could concern it; the root namespace has their settings and an index by name. */
#pragma once

#include "api/records/view.h"
#include "server/tenancy/rate_counters.h"

#define QUOTAS_MAX_ON_A_TARGET 256

typedef struct {
    const Namespace *ns;
    const Mount *mount; /* NULL for the namespace as a whole */
} QuotaTarget;

typedef struct {
    Str name;
    Str id;     /* new at each write, so that counting starts afresh */
    Str suffix; /* a path within the mount, which may end in `*`; or empty */
    Str role;
    double rate;
    Duration interval;
    Duration block_interval;
    bool inheritable;
} Quota;

typedef struct {
    const Quota *items;
    size_t count;
} Quotas;

typedef struct {
    bool any_defined;
    bool audit_refusals;
    bool send_headers;
    StrList exempt_paths;
} QuotaSettings;

/* What holds until settings are stored. */
QuotaSettings quota_default_settings(void);

/* Each is one cached read. */
RESULT quota_settings_get(Txn *txn, const Namespace *root, QuotaSettings *out);
RESULT quotas_on(Txn *txn, QuotaTarget target, Quotas *out);

RESULT quota_settings_put(Txn *txn, const Namespace *root, const QuotaSettings *settings);

/* Sets `out` to NULL if there is none. */
RESULT quota_find(Txn *txn, const Namespace *root, Str name, QuotaTarget *target, const Quota **out);
RESULT quota_list(Txn *txn, const Namespace *root, StrList *out);

/* Stores it in place of any of its name. Fails with ERR_INVALID if another covers the same requests. */
RESULT quota_put(Txn *txn, QuotaTarget target, const Quota *quota);
RESULT quota_delete(Txn *txn, const Namespace *root, Str name);

/* Deletes the quotas on a mount that is about to go, or on a namespace and all of its mounts. */
RESULT quotas_forget(Txn *txn, QuotaTarget target);

/* Adds the quotas of a namespace that has come from elsewhere to the index. One whose name is taken gets the
 * namespace's id after its name. */
RESULT quotas_adopt(Txn *txn, const Namespace *ns);
/* Removes from the index the quotas of namespaces that have moved to another cell, or were deleted while sealed. */
RESULT quotas_forget_departed(Txn *txn, const Namespace *root);
