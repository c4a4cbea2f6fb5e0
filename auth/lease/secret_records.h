/* The rows of a secret's lease: its record and its id; until it ends, its expiry and its entries with its mount and
 * its token; and after that an entry among the ended. */
#pragma once

#include "api/routes/route.h"
#include "auth/lease/secret_lease.h"

struct SecretLease {
    const Namespace *ns;
    Str name; /* its mount's area, `/`, and a random part */
    Str id;
    Str mount_type;
    Str mount_accessor;
    Str mount_hash_key; /* empty for the namespace's */
    Str target;
    const Json *internal;
    NamespaceId holder_ns;
    Str holder; /* the folder of its token's entries; empty if no stored token holds it */
    Time limit; /* the end of its batch token, or 0 */
    bool is_granted;
    Time issued;
    Time expires; /* until it is granted: the latest time at which its secret can still be made */
    Time renewed;
    Time ended;
    Str error; /* of the latest attempt to revoke it */
};

View secrets_view(Txn *txn, const Namespace *ns);
View live_secrets_view(Txn *txn, const Namespace *ns);
View ended_secrets_view(Txn *txn, const Namespace *ns);
Str holder_folder(Arena *arena, TokenRef token);
View holder_view(Txn *txn, const Namespace *ns, Str folder);

/* Sets `out` to a copy that the caller may change, or to NULL. */
RESULT secret_load(Txn *txn, const Namespace *ns, Str name, SecretLease **out);

/* Its record. */
const Json *secret_encode(Arena *arena, const SecretLease *lease);

/* Replaces the rows of `before` with those of `after`. Either may be NULL. */
RESULT secret_store(Txn *txn, const SecretLease *before, const SecretLease *after);

/* The lease's engine and its storage, which outlast the mount until it is swept. */
RESULT secret_engine(Txn *txn, const SecretLease *lease, const SecretHooks **hooks, View *storage);
