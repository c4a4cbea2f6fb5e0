/* Renewing a token, by its text, by its accessor, or by itself. */
#include "auth/identity/resolve.h"
#include "auth/token/issue.h"
#include "auth/token/records.h"
#include "auth/token/roles.h"
#include "auth/token/routes.h"
#include "auth/token/validation.h"

static const Field INCREMENT_FIELD[] = {
    {"increment", FIELD_DURATION, "How long the token should live from now on."},
    {0},
};

/* Lets the login method refuse, or change the lifetimes in `terms`. */
static RESULT check_with_login_method(const Request *request, const Mount *mount, Token *effective)
{
    Request subrequest = *request;
    subrequest.ns = effective->ns;
    subrequest.mount = mount;
    subrequest.path = str_without_prefix(effective->path, mount->path);
    subrequest.data = subrequest.fields = json_new_object(request->arena);
    subrequest.storage = view_of_mount(request->txn, effective->ns, mount);
    Login login = {
        .display_name = effective->display_name,
        .policies = effective->policies,
        .metadata = effective->metadata,
        .internal = effective->internal,
        .token_type = effective->type,
        .renewable = true,
        .ttl = effective->ttl,
        .max_ttl = effective->max_ttl,
        .explicit_max_ttl = effective->explicit_max_ttl,
        .period = effective->period,
        .num_uses = effective->uses_left,
        .bound_cidrs = effective->bound_cidrs,
    };
    GUARD(mount->backend->renew(&subrequest, &login));
    effective->ttl = login.ttl;
    effective->max_ttl = login.max_ttl;
    effective->period = login.period;
    effective->explicit_max_ttl = lesser_limit(effective->explicit_max_ttl, login.explicit_max_ttl);
    return OK;
}

static RESULT check_with_role(const Request *request, Token *effective)
{
    const TokenRole *role;
    GUARD(token_role_get(request->txn, effective->ns, effective->role, &role));
    ENSURE(role != NULL, ERR_INVALID,
           "failed to renew entry: original token role \"%.*s\" could not be found, not renewing",
           STR_ARG(effective->role));
    effective->period = lesser_limit(effective->period, role->period);
    effective->explicit_max_ttl = lesser_limit(effective->explicit_max_ttl, role->explicit_max_ttl);
    return OK;
}

static RESULT renew_token(Request *request, const Token *token, Str text, Response *response)
{
    ENSURE(token->type != TOKEN_TYPE_BATCH, ERR_INVALID, "batch tokens cannot be renewed");
    ENSURE(!str_is(token->path, ROOT_TOKEN_PATH), ERR_INVALID, "invalid lease ID");
    const Mount *mount;
    GUARD(token_mount(request->txn, token, &mount));
    ENSURE(token->renewable && mount != NULL, ERR_INVALID, "lease is not renewable");

    Token effective = *token;
    if (token->role.len > 0)
        GUARD(error_wrapped(check_with_role(request, &effective)));
    if (mount->backend->renew != NULL)
        GUARD(error_wrapped(check_with_login_method(request, mount, &effective)));
    const Duration increment = field_duration(request, "increment", 0);
    if (increment > 0)
        effective.ttl = increment;
    Lifetime lifetime;
    GUARD(error_wrapped(token_grant(request, mount, &effective, response, &lifetime)));

    Token renewed = *token;
    renewed.ttl = lifetime.ttl;
    renewed.expires = lifetime.expires;
    renewed.renewed = request->now;
    GUARD(token_update(request->txn, token, &renewed));

    Identity identity = {0};
    if (token->entity_id.len > 0)
        GUARD(identity_of_entity(request->txn, token->ns, token->entity_id, &identity));
    response->auth = token_auth_reply(request->arena, &renewed, text, lifetime.ttl, &identity);
    response->auth_display_name = renewed.display_name;
    return OK;
}

static RESULT renew(Request *request, Response *response)
{
    Token *token;
    GUARD(token_named(request, &token));
    ENSURE(token != NULL, ERR_INVALID, "token not found");
    return renew_token(request, token, field_str(request, "token"), response);
}

static RESULT renew_self(Request *request, Response *response)
{
    ENSURE(!request->caller->is_inline, ERR_INVALID, "token not found");
    return renew_token(request, request->caller->token, request->caller->client_token, response);
}

static RESULT renew_accessor(Request *request, Response *response)
{
    Token *token;
    GUARD(token_named_by_accessor(request, &token));
    ENSURE_WRAPPED(token != NULL, ERR_INVALID, "invalid accessor");
    return renew_token(request, token, STR_EMPTY, response);
}

const Route TOKEN_RENEW_ROUTES[] = {
    {"renew", "Extends a token's life.", 0, TOKEN_FIELD, INCREMENT_FIELD, .write = renew},
    {"renew-self", "Extends the life of the caller's own token.", ROUTE_TOKEN_NAMESPACE, TOKEN_FIELD, INCREMENT_FIELD,
     .write = renew_self},
    {"renew-accessor", "Extends the life of the token behind an accessor.", 0, ACCESSOR_FIELD, INCREMENT_FIELD,
     .write = renew_accessor},
    {0},
};
