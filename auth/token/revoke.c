/* The routes that revoke tokens. */
#include "auth/lease/secret_lease.h"
#include "auth/token/backend.h"
#include "auth/token/records.h"
#include "auth/token/routes.h"
#include "auth/token/validation.h"

/* Refuses a token that cannot be revoked, and warns of what revoking it will not end. */
static RESULT check_revocable(const Request *request, const Token *token, Response *response)
{
    ENSURE(token->type != TOKEN_TYPE_BATCH, ERR_INVALID, "batch tokens cannot be revoked");
    const Namespace *away = NULL;
    GUARD(secret_leases_find_away(request->txn, token, &away));
    if (away != NULL)
        response_warn(request, response, "Leases of this token have moved with \"%.*s\": revoke them in cell %lld.",
                      STR_ARG(away->path), (long long)namespace_cell(away));
    return OK;
}

static RESULT revoke_tree(Request *request, Response *response)
{
    Token *token;
    GUARD(token_named(request, &token));
    if (token == NULL)
        return OK;
    GUARD(check_revocable(request, token, response));
    return token_revoke(request->txn, token);
}

static RESULT revoke_self(Request *request, Response *response)
{
    if (request->caller->is_inline)
        return OK;
    GUARD(check_revocable(request, request->caller->token, response));
    return token_revoke(request->txn, request->caller->token);
}

static RESULT revoke_accessor(Request *request, Response *response)
{
    Token *token;
    GUARD(token_named_by_accessor(request, &token));
    if (token == NULL) {
        response_warn(request, response, "No token found with this accessor");
        return OK;
    }
    GUARD(check_revocable(request, token, response));
    return token_revoke(request->txn, token);
}

static RESULT revoke_orphan(Request *request, Response *response)
{
    Token *token;
    GUARD(token_named(request, &token));
    ENSURE(request->has_sudo, ERR_INVALID, "root or sudo privileges required to revoke and orphan");
    ENSURE(token != NULL, ERR_INVALID, "token to revoke not found");
    GUARD(check_revocable(request, token, response));
    return token_revoke_alone(request->txn, token);
}

const Route TOKEN_REVOKE_ROUTES[] = {
    {"revoke", "Revokes a token and its descendants.", 0, TOKEN_FIELD, .write = revoke_tree},
    {"revoke-self", "Revokes the caller's own token and its descendants.", ROUTE_TOKEN_NAMESPACE, .write = revoke_self},
    {"revoke-accessor", "Revokes the token behind an accessor, and its descendants.", 0, ACCESSOR_FIELD,
     .write = revoke_accessor},
    {"revoke-orphan", "Revokes a token, and makes orphans of its children.", 0, TOKEN_FIELD, .write = revoke_orphan},
    {"tidy", "Removes, in the background, what is still stored of tokens that have ended.", .write = token_tidy},
    {0},
};
