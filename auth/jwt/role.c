#include "auth/jwt/role.h"

#include "auth/token_role_fields.h"
#include "base/strmap.h"
#include "policy/policy_names.h"

#define BROWSER_ONLY "Kept for OIDC in a browser, which is not supported."

static const Field ROLE_FIELDS[] = {
    {"name", FIELD_STRING, "The role's name.", FIELD_NAME | FIELD_LOWERCASE},
    {"role_type", FIELD_STRING, "Must be `jwt` for anybody to log in; the default is `oidc`."},
    {"user_claim", FIELD_STRING, "The claim that names the entity's alias.", FIELD_REQUIRED},
    {"user_claim_json_pointer", FIELD_BOOL, "Lets `user_claim` be a JSON pointer."},
    {"groups_claim", FIELD_STRING, "The claim, or JSON pointer, that lists the caller's group aliases."},
    {"policies_claim", FIELD_STRING, "The claim, or JSON pointer, that lists further policies for the caller."},
    {"allowed_policies_glob", FIELD_STRINGS, "The names, with `*` for any text, that `policies_claim` may list."},
    {"bound_audiences", FIELD_STRINGS, "The `aud` claim must hold one of these."},
    {"bound_subject", FIELD_STRING, "What the `sub` claim must be."},
    {"bound_claims", FIELD_OBJECT, "Claims, or JSON pointers, each with the value or values that it may have."},
    {"bound_claims_type", FIELD_STRING, "`string`, or `glob` to let `*` in a bound value stand for any text."},
    {"claim_mappings", FIELD_STRING_MAP, "Claims, or JSON pointers, each with the metadata key to copy it to."},
    CLAIM_LEEWAY_FIELDS,
    {"token_policies_template_claims", FIELD_BOOL, "Reads each policy name as a template over the claims."},
    {"allowed_redirect_uris", FIELD_STRINGS, BROWSER_ONLY},
    {"callback_mode", FIELD_STRING, BROWSER_ONLY},
    {"max_age", FIELD_DURATION, BROWSER_ONLY},
    {"oauth2_metadata", FIELD_STRINGS, BROWSER_ONLY},
    {"oidc_disable_confirmation", FIELD_BOOL, BROWSER_ONLY},
    {"oidc_scopes", FIELD_STRINGS, BROWSER_ONLY},
    {"poll_interval", FIELD_INT, BROWSER_ONLY},
    {"verbose_oidc_logging", FIELD_BOOL, BROWSER_ONLY},
    {0},
};
static const Field *const SETTINGS = ROLE_FIELDS + 1; /* all but the name */

static RESULT compile_policies(Arena *arena, JwtRole *role)
{
    const StrList policies = role->login.policies;
    role->policy_templates = ARENA_ARRAY(arena, const Template *, policies.count);
    ENSURE_ALLOCATED(role->policy_templates);
    for (size_t i = 0; i < policies.count; i++) {
        GUARD(error_wrapped(error_context(template_parse(arena, policies.items[i], &role->policy_templates[i]),
                                          "failed to parse template policy [%zu]", i)));
    }
    return OK;
}

static RESULT decode_role(Arena *arena, const Json *document, const void **out)
{
    JwtRole *role = ARENA_NEW(arena, JwtRole);
    ENSURE_ALLOCATED(role);
    *role = (JwtRole){
        .document = document,
        .is_for_browsers = !str_is(json_get_str(document, "role_type"), "jwt"),
        .rules = claim_rules_of_role(arena, document),
        .bound_claims = json_get(document, "bound_claims"),
        .has_globs = str_is(json_get_str(document, "bound_claims_type"), "glob"),
        .claim_mappings = json_get(document, "claim_mappings"),
        .user_claim = json_get_str(document, "user_claim"),
        .user_claim_is_pointer = json_get_bool(document, "user_claim_json_pointer"),
        .groups_claim = json_get_str(document, "groups_claim"),
        .policies_claim = json_get_str(document, "policies_claim"),
        .login = token_role_login(arena, document),
    };
    GUARD(
        policy_names_clean(arena, json_get_strings(arena, document, "allowed_policies_glob"), &role->allowed_policies));
    role->allowed_policies = policy_patterns_canonical(arena, role->allowed_policies);
    *out = role;
    return json_get_bool(document, "token_policies_template_claims") ? compile_policies(arena, role) : OK;
}

const RoleKind JWT_ROLES = {STR_INIT("role/"), "role", "role", {.decode = decode_role, .flat = true}};

static RESULT role_in_path(const Request *request, const JwtRole **out)
{
    return ROLE_STORE_GET(request, &JWT_ROLES, field_str(request, "name"), out);
}

static RESULT role_exists(Request *request, bool *out)
{
    const JwtRole *role = NULL;
    GUARD(role_in_path(request, &role));
    *out = role != NULL;
    return OK;
}

static RESULT read_role(Request *request, Response *response)
{
    const JwtRole *role = NULL;
    GUARD(role_in_path(request, &role));
    if (role == NULL)
        return OK;
    Json *data = response_data(request, response);
    fields_show(request->arena, SETTINGS, role->document, data);
    for (const Field *field = SETTINGS; field->name != NULL; field++) {
        const JsonKind kind = json_kind(json_get(data, field->name));
        if ((kind == JSON_ARRAY || kind == JSON_OBJECT) && json_get(role->document, field->name) == NULL)
            json_set(data, field->name, NULL);
    }
    if (json_get_int(data, "poll_interval") <= 0)
        json_remove(data, STR("poll_interval"));
    if (role->policies_claim.len == 0)
        json_remove(data, STR("policies_claim"));
    if (role->allowed_policies.count == 0)
        json_remove(data, STR("allowed_policies_glob"));
    token_role_show(request->arena, role->document, data);
    return OK;
}

/* These go back to their defaults in a write that leaves them out; all other fields stay as they were. */
static void reset_choices(Json *document)
{
    json_set_str(document, "role_type", STR("oidc"));
    json_set_str(document, "bound_claims_type", STR("string"));
    json_set_str(document, "callback_mode", STR("client"));
    json_remove(document, STR("oidc_disable_confirmation"));
}

static RESULT check_choice(Arena *arena, const Json *document, const char *name, const char *choices)
{
    ENSURE(strlist_has(strlist_split(arena, str_of(choices), ','), json_get_str(document, name)), ERR_INVALID,
           "invalid '%s': must be one of %s", name, choices);
    return OK;
}

static RESULT check_globs(const Json *bound_claims)
{
    JSON_EACH_MEMBER (rule, bound_claims) {
        for (size_t i = 0; i < claim_count(rule->value); i++) {
            ENSURE(json_kind(claim_at(rule->value, i)) == JSON_STRING, ERR_INVALID,
                   "claim is not a string: globs in 'bound_claims' must be strings");
        }
    }
    return OK;
}

static RESULT check_mappings(Arena *arena, const Json *mappings)
{
    StrMap taken = {0};
    JSON_EACH_MEMBER (mapping, mappings) {
        const Str key = json_as_str(mapping->value);
        ENSURE(!str_is(key, "role"), ERR_INVALID,
               "metadata key \"role\" is reserved and may not be a mapping destination");
        ENSURE(strmap_get(&taken, key) == NULL, ERR_INVALID, "multiple keys are mapped to metadata key \"%.*s\"",
               STR_ARG(key));
        GUARD(strmap_put(arena, &taken, key, &taken));
    }
    return OK;
}

static RESULT check_role(const Request *request, const JwtRole *role)
{
    const Duration max_ttl = mount_max_ttl(txn_host(request->txn), request->mount);
    ENSURE(role->login.period <= max_ttl, ERR_INVALID,
           "'period' of '\"%.*s\"' is greater than the backend's maximum lease TTL of '\"%.*s\"'",
           STR_ARG(duration_format(request->arena, role->login.period)),
           STR_ARG(duration_format(request->arena, max_ttl)));
    if (role->has_globs)
        GUARD(check_globs(role->bound_claims));
    GUARD(check_mappings(request->arena, role->claim_mappings));
    ENSURE(role->user_claim.len > 0, ERR_INVALID, "a user claim must be defined on the role");
    ENSURE(role->policies_claim.len == 0 || role->allowed_policies.count > 0, ERR_INVALID,
           "'allowed_policies_glob' must be set if 'policies_claim' is");
    if (role->is_for_browsers) {
        ENSURE(json_count(json_get(role->document, "allowed_redirect_uris")) > 0, ERR_INVALID,
               "'allowed_redirect_uris' must be set if 'role_type' is 'oidc' or unspecified.");
        return OK;
    }
    ENSURE(role->rules.audiences.count > 0 || role->rules.subject.len > 0 || json_count(role->bound_claims) > 0 ||
               role->login.bound_cidrs.count > 0,
           ERR_INVALID, "must have at least one bound constraint when creating/updating a role");
    return OK;
}

static RESULT write_role(Request *request, Response *response)
{
    Arena *arena = request->arena;
    const JwtRole *role = NULL;
    GUARD(role_in_path(request, &role));
    Json *document = json_copy_object(arena, role != NULL ? role->document : NULL);
    reset_choices(document);
    fields_store(request, SETTINGS, document);
    GUARD(check_choice(arena, document, "role_type", "jwt, oidc"));
    GUARD(check_choice(arena, document, "bound_claims_type", "string, glob"));
    GUARD(check_choice(arena, document, "callback_mode", "client, direct, device"));
    GUARD(token_role_store(request, document));

    const void *decoded = NULL;
    GUARD(decode_role(arena, document, &decoded));
    GUARD(check_role(request, decoded));
    if (token_role_outlasts_mount(request, document))
        response_warn(request, response, TOKEN_ROLE_MAX_TTL_WARNING);
    return role_store_put(request, &JWT_ROLES, document);
}

static RESULT delete_role(Request *request, UNUSED Response *response)
{
    return role_store_delete(request, &JWT_ROLES);
}

static RESULT list_roles(Request *request, Response *response)
{
    return role_store_list(request, &JWT_ROLES, response);
}

const Route JWT_ROLE_ROUTES[] = {
    {"role", "The names of the roles.", .fields = PAGE_FIELDS, .list = list_roles},
    {
        "role/{name}",
        "A role: what a token must claim, and what a login with it is given.",
        .fields = ROLE_FIELDS,
        .more_fields = TOKEN_ROLE_FIELDS,
        .read = read_role,
        .write = write_role,
        .remove = delete_role,
        .exists = role_exists,
    },
    {0},
};
