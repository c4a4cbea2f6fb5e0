/* Logging in against an ordinary role. */
#include "auth/jwt/login_steps.h"
#include "auth/jwt/role.h"
#include "auth/token/child_policies.h"
#include "base/buf.h"
#include "policy/policy_names.h"

static RESULT check_claims(Arena *arena, const JwtRole *role, const Json *claims)
{
    /* A token that names an audience was made for that audience, so the role must say that it is one. */
    ENSURE(role->rules.audiences.count > 0 || claim_count(json_get(claims, "aud")) == 0, ERR_INVALID,
           "audience claim found in JWT but no audiences bound to the role");
    return error_context(claims_check_bound(arena, claims, role->bound_claims, role->has_globs),
                         "error validating claims");
}

static RESULT find_user(Arena *arena, const JwtRole *role, const Json *claims, Str *out)
{
    const Str name = role->user_claim;
    const Json *user = role->user_claim_is_pointer ? claims_find(arena, claims, name) : json_get_key(claims, name);
    ENSURE(json_kind(user) != JSON_NULL, ERR_INVALID, "claim \"%.*s\" not found in token", STR_ARG(name));
    ENSURE(json_kind(user) == JSON_STRING, ERR_INVALID, "claim \"%.*s\" could not be converted to string",
           STR_ARG(name));
    *out = json_as_str(user);
    ENSURE(out->len > 0, ERR_INVALID, "missing name in alias");
    return OK;
}

/* A slash within `{{ }}`, as in a claim that is named by a URL, is no part of the policy's name. */
static size_t empty_segments_of_template(Arena *arena, Str template)
{
    Buf name = buf_new(arena);
    for (size_t start; (start = str_find(template, STR("{{"))) != STR_NOT_FOUND;) {
        buf_add(&name, str_slice(template, 0, start));
        buf_add(&name, STR("claim"));
        template = str_from(template, start);
        template = str_from(str_from(template, str_find(template, STR("}}"))), STR("}}").len);
    }
    buf_add(&name, template);
    return policy_name_empty_segments(buf_str(&name));
}

static RESULT fill_policies(Arena *arena, const JwtRole *role, const Json *claims, StrList *out)
{
    *out = (StrList){0};
    for (size_t i = 0; i < role->login.policies.count; i++) {
        Str name;
        GUARD(error_context(template_fill(arena, role->policy_templates[i], claims, &name),
                            "failed to template policy [%zu]", i));
        /* An empty claim must not turn `{{.team}}/admin` into `admin`. */
        if (policy_name_empty_segments(name) <= empty_segments_of_template(arena, role->login.policies.items[i]))
            strlist_add(arena, out, name);
    }
    return OK;
}

/* A name that is not allowed refuses the login: to drop it could drop a policy that denies. */
static RESULT add_claimed_policies(Arena *arena, const JwtRole *role, const Json *claims, StrList *policies)
{
    StrList names;
    GUARD(claims_names(arena, claims, role->policies_claim, "policies", &names));
    GUARD(policy_names_assignable(arena, names, &names));
    STRLIST_EACH (name, names)
        ENSURE(token_name_matches(role->allowed_policies, *name), ERR_INVALID,
               "claim \"%.*s\" lists a policy outside 'allowed_policies_glob'", STR_ARG(role->policies_claim));
    strlist_add_all(arena, &names, *policies);
    *policies = names;
    return OK;
}

static RESULT describe_caller(Arena *arena, const JwtLogin *jwt_login, const Json *claims, Login *login)
{
    const JwtRole *role = jwt_login->role;
    *login = role->login;
    GUARD(find_user(arena, role, claims, &login->alias_name));
    login->display_name = login->alias_name;
    login->internal = jwt_login->internal;

    Json *metadata = json_new_object(arena);
    json_set_str(metadata, "role", jwt_login->role_name);
    GUARD(claims_map(arena, claims, role->claim_mappings, metadata));
    login->metadata = login->alias_metadata = metadata;

    if (role->groups_claim.len > 0)
        GUARD(claims_names(arena, claims, role->groups_claim, "groups", &login->group_aliases));
    if (role->policy_templates != NULL)
        GUARD(fill_policies(arena, role, claims, &login->policies));
    return role->policies_claim.len > 0 ? add_claimed_policies(arena, role, claims, &login->policies) : OK;
}

static RESULT log_in(Request *request, Response *response)
{
    JwtLogin jwt_login;
    GUARD(jwt_login_begin(request, &JWT_ROLES, &jwt_login));
    const JwtRole *role = jwt_login.role;
    ENSURE(!role->is_for_browsers, ERR_INVALID, "role with oidc role_type is not allowed");
    const Json *claims = NULL;
    GUARD(jwt_login_verify(request, &jwt_login, &role->rules, &claims));
    GUARD(check_claims(request->arena, role, claims));

    Login *login = ARENA_NEW(request->arena, Login);
    ENSURE_ALLOCATED(login);
    GUARD(describe_caller(request->arena, &jwt_login, claims, login));
    response->login = login;
    return OK;
}

const Route JWT_LOGIN_ROUTES[] = {
    {"login", "Logs in with a signed token, against a role.", ROUTE_LOGIN, JWT_LOGIN_FIELDS, .write = log_in},
    {0},
};
