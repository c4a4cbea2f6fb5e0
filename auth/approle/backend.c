#include "auth/approle/backend.h"

#include "auth/approle/routes.h"
#include "auth/approle/secret_id.h"
#include "auth/token_role_fields.h"
#include "base/net/cidr.h"

/* The same text for both, so that a failure does not tell which was right. */
#define UNKNOWN_CREDENTIALS "invalid role or secret ID"

static const Field LOGIN_FIELDS[] = {
    {"role_id", FIELD_STRING, "The id of the role.", FIELD_REQUIRED},
    {"secret_id", FIELD_STRING, "One of the role's secret ids, unless it needs none."},
    {0},
};

static RESULT check_address(const Request *request, StrList ranges, const char *how)
{
    ENSURE(ranges.count == 0 || cidr_list_contains(ranges, request->remote_address), ERR_INVALID,
           "source address \"%.*s\" unauthorized %s", STR_ARG(request->remote_address), how);
    return OK;
}

static RESULT spend_secret_id(const Request *request, const AppRole *role, Login *login)
{
    const Str secret = str_trim(field_str(request, "secret_id"));
    ENSURE(secret.len > 0, ERR_INVALID, "missing secret_id");
    const SecretId *entry;
    GUARD(secret_id_find(request->storage, role, secret, &entry));
    ENSURE(entry != NULL, ERR_INVALID, UNKNOWN_CREDENTIALS);
    GUARD(check_address(request, entry->cidr_list, "through CIDR restrictions on the secret ID"));

    login->metadata = entry->metadata;
    if (entry->token_bound_cidrs.count > 0)
        GUARD(token_cidrs_clean(request->arena, "token_bound_cidrs", entry->token_bound_cidrs, &login->bound_cidrs));
    return secret_id_spend(request->storage, role, entry);
}

static RESULT log_in(Request *request, Response *response)
{
    const Str role_id = str_trim(field_str(request, "role_id"));
    ENSURE(role_id.len > 0, ERR_INVALID, "missing role_id");
    const AppRole *role;
    GUARD(approle_by_role_id(request->storage, role_id, &role));
    ENSURE(role != NULL, ERR_INVALID, UNKNOWN_CREDENTIALS);

    Login *login = ARENA_NEW(request->arena, Login);
    ENSURE_ALLOCATED(login);
    *login = role->login;
    if (role->bind_secret_id)
        GUARD(spend_secret_id(request, role, login));
    GUARD(check_address(request, role->secret_id_bound_cidrs, "by CIDR restrictions on the role"));

    Json *metadata = json_copy_object(request->arena, login->metadata);
    json_set_str(metadata, "role_name", role->name);
    login->metadata = login->alias_metadata = metadata;
    login->alias_name = role->role_id;
    response->login = login;
    return OK;
}

static RESULT login_role(const Request *request, Str *out)
{
    const AppRole *role;
    GUARD(approle_by_role_id(request->storage, str_trim(field_str(request, "role_id")), &role));
    *out = role != NULL ? role->name : STR_EMPTY;
    return OK;
}

static RESULT renew(Request *request, Login *login)
{
    const Str name = json_get_str(login->metadata, "role_name");
    const AppRole *role;
    GUARD(approle_get(request->storage, name, &role));
    ENSURE(role != NULL, ERR_INVALID, "failed to renew entry: role \"%.*s\" does not exist during renewal",
           STR_ARG(name));
    token_role_refresh(&role->login, login);
    return OK;
}

static const Route LOGIN_ROUTES[] = {
    {"login", "Exchanges a role id and a secret id for a token.", ROUTE_LOGIN, LOGIN_FIELDS, .write = log_in},
    {0},
};

static const Route *const TABLES[] = {
    LOGIN_ROUTES, APPROLE_ROLE_ROUTES, APPROLE_SETTING_ROUTES, APPROLE_SECRET_ID_ROUTES, NULL,
};

const Backend APPROLE_BACKEND = {
    .help = "Logs machines in by the id of a role and one of its secret ids.",
    .tables = TABLES,
    .renew = renew,
    .login_role = login_role,
};
