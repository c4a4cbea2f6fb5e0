#include "auth/token/backend.h"

#include "auth/token/routes.h"
#include "auth/token/validation.h"

const Field TOKEN_FIELD[] = {{"token", FIELD_STRING, "The token to act on."}, {0}};
const Field ACCESSOR_FIELD[] = {{"accessor", FIELD_STRING, "The accessor of the token to act on."}, {0}};

Result token_named(const Request *request, Token **out)
{
    const Str text = field_str(request, "token");
    ENSURE(text.len > 0, ERR_INVALID, "missing token ID");
    GUARD(token_find_named(request->txn, request->ns, text, out));
    ENSURE(*out == NULL || namespace_contains(request->ns, (*out)->ns) ||
               crypto_equal(text, request->caller->client_token),
           ERR_INVALID, "cannot lookup token in different namespace");
    return OK;
}

Result token_named_by_accessor(const Request *request, Token **out)
{
    const Str accessor = field_str(request, "accessor");
    ENSURE_WRAPPED(accessor.len > 0, ERR_INVALID, "missing accessor");
    return token_find_by_accessor(request->txn, request->ns, accessor, out);
}

static const Route *const TABLES[] = {
    TOKEN_CREATE_ROUTES, TOKEN_LOOKUP_ROUTES, TOKEN_RENEW_ROUTES, TOKEN_REVOKE_ROUTES, TOKEN_ROLE_ROUTES, NULL,
};

const Backend TOKEN_BACKEND = {.help = "Creates, looks up, renews and revokes tokens.", .tables = TABLES};
