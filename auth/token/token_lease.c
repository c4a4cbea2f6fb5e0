/* A service token as `sys/leases` sees it. */
#include "auth/token/records.h"
#include "auth/token/validation.h"

static RESULT describe(Txn *txn, const Lease *lease, LeaseTerms *out)
{
    Token *token;
    GUARD(token_find_by_name(txn, lease->ns, lease->subject, &token));
    *out = (LeaseTerms){.is_live = false};
    if (token != NULL)
        *out = (LeaseTerms){true, token->renewable, token->issued, token->expires, token->renewed};
    return OK;
}

static RESULT revoke_token(Txn *txn, const Lease *lease)
{
    Token *token;
    GUARD(token_load(txn, lease->ns, lease->subject, &token));
    return token != NULL ? token_revoke(txn, token) : lease_remove(txn, lease->ns, lease->id);
}

const LeaseKind TOKEN_LEASE = {.name = "token", .describe = describe, .revoke = revoke_token};
