#include "auth/jwt/backend.h"

#include "auth/jwt/cel_role.h"
#include "auth/jwt/login_steps.h"
#include "auth/jwt/role.h"
#include "auth/token_role_fields.h"

#define BROWSER_HELP "Part of OIDC in a browser, which is not supported."
#define BROWSER_FLAGS (ROUTE_NO_TOKEN | ROUTE_ANY_FIELDS | ROUTE_WRITES_NOTHING)

static RESULT refuse_browser(UNUSED Request *request, UNUSED Response *response)
{
    return FAIL(ERR_INVALID, "OIDC login in a browser is not supported: log in with a JWT instead");
}

static const Route BROWSER_ROUTES[] = {
    {"oidc/auth_url", BROWSER_HELP, BROWSER_FLAGS, .write = refuse_browser},
    {"oidc/callback", BROWSER_HELP, BROWSER_FLAGS, .read = refuse_browser, .write = refuse_browser},
    {"oidc/poll", BROWSER_HELP, BROWSER_FLAGS, .write = refuse_browser},
    {0},
};

/* A token renews while its role exists. One from a CEL role keeps the lifetimes that the program gave it. */
static RESULT renew(Request *request, Login *login)
{
    const void *found = NULL;
    GUARD(jwt_login_role_of_token(request, &CEL_ROLES, login, &found));
    GUARD(jwt_login_role_of_token(request, &JWT_ROLES, login, &found));
    const JwtRole *role = found;
    if (role != NULL)
        token_role_refresh(&role->login, login);
    return OK;
}

static const Route *const TABLES[] = {
    CEL_LOGIN_ROUTES, JWT_LOGIN_ROUTES, JWT_CONFIG_ROUTES, JWT_ROLE_ROUTES, CEL_ROLE_ROUTES, BROWSER_ROUTES, NULL,
};

const Backend JWT_BACKEND = {
    .help = "Logs in whoever holds a JSON Web Token from a trusted issuer.",
    .tables = TABLES,
    .renew = renew,
    .login_role = jwt_login_role_name,
};
