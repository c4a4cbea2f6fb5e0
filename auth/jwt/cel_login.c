/* Logging in against a CEL role. */
#include "auth/jwt/cel_program.h"
#include "auth/jwt/cel_role.h"
#include "auth/jwt/login_steps.h"

/* GitLab matches on these texts. */
static RESULT refuse(const JwtLogin *jwt_login, CelValue result)
{
    const CelRole *role = jwt_login->role;
    const Str name = jwt_login->role_name;
    const Str message = json_get_str(role->settings, "message");
    if (result.kind == CEL_STRING)
        return FAIL(ERR_INVALID, "CEL role '%.*s' blocked authorization with message: %.*s", STR_ARG(name),
                    STR_ARG(result.text));
    if (result.kind == CEL_BOOL && !result.truth)
        return FAIL(ERR_INVALID, "CEL role '%.*s' blocked authorization with boolean false return%s%.*s", STR_ARG(name),
                    message.len > 0 ? ": " : "", STR_ARG(message));
    return FAIL(ERR_INVALID, "CEL program '%.*s' returned unexpected type: %s", STR_ARG(name), cel_type_name(result));
}

static RESULT decide(const Request *request, const JwtLogin *jwt_login, const Json *claims, Login *login)
{
    const CelRole *role = jwt_login->role;
    CelValue result;
    GUARD(error_context(login_program_run(request, role->program, claims, &result), "CEL auth program failed"));
    if (!login_program_grants(result))
        return refuse(jwt_login, result);
    GUARD(login_program_convert(request->arena, result, login));
    login->internal = jwt_login->internal;
    return OK;
}

static RESULT log_in(Request *request, Response *response)
{
    JwtLogin jwt_login;
    GUARD(jwt_login_begin(request, &CEL_ROLES, &jwt_login));
    const CelRole *role = jwt_login.role;
    const Json *claims = NULL;
    GUARD(jwt_login_verify(request, &jwt_login, &role->rules, &claims));

    Login *login = ARENA_NEW(request->arena, Login);
    ENSURE_ALLOCATED(login);
    GUARD(error_context(decide(request, &jwt_login, claims, login), "error executing cel program"));
    response->login = login;
    return OK;
}

const Route CEL_LOGIN_ROUTES[] = {
    {"cel/login", "Logs in with a signed token, against a CEL role.", ROUTE_LOGIN, JWT_LOGIN_FIELDS, .write = log_in},
    {0},
};
