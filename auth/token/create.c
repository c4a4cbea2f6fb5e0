/* `auth/token/create`, `create-orphan` and `create/:role`. */
#include <ctype.h>

#include "auth/identity/resolve.h"
#include "auth/token/child_policies.h"
#include "auth/token/issue.h"
#include "auth/token/routes.h"
#include "auth/token/validation.h"
#include "policy/policy_store.h"

static const Field ROLE_NAME_FIELD[] = {{"role_name", FIELD_STRING, "The token role to follow.", FIELD_NAME}, {0}};

static const Field CREATE_FIELDS[] = {
    {"display_name", FIELD_STRING, "A name for the token in the audit log."},
    {"entity_alias", FIELD_STRING, "Gives the token the entity of this alias, which the role must allow."},
    {"explicit_max_ttl", FIELD_STRING, "A lifetime that no renewal extends."},
    {"id", FIELD_STRING, "The token's text, in place of a random one. Needs sudo."},
    {"lease", FIELD_STRING, "The older name of `ttl`.", FIELD_DEPRECATED},
    {"meta", FIELD_STRING_MAP, "Notes that go with the token into the audit log."},
    {"no_default_policy", FIELD_BOOL, "Leaves the `default` policy off the token."},
    {"no_parent", FIELD_BOOL, "Makes an orphan, which outlives its creator. Needs sudo."},
    {"num_uses", FIELD_INT, "How many requests the token can make; 0 for any number."},
    {"period", FIELD_STRING, "Makes the token renewable without end, by this much each time. Needs sudo."},
    {"policies", FIELD_STRING_LIST, "The token's policies. By default they are its creator's."},
    {"renewable", FIELD_BOOL, "Whether the token can be renewed. It can, by default."},
    {"ttl", FIELD_STRING, "How long the token lives unless it is renewed."},
    {"type", FIELD_STRING, "`service` or `batch`."},
    {0},
};

static RESULT check_creator(const Request *request)
{
    const Caller *caller = request->caller;
    ENSURE(!caller->is_inline, ERR_INVALID, "parent token lookup failed: no parent found");
    ENSURE(caller->token_type != TOKEN_TYPE_BATCH, ERR_INVALID, "batch tokens cannot create more tokens");
    ENSURE(caller->remaining_uses == 0, ERR_INVALID, "restricted use token cannot generate child tokens");
    ENSURE(request->has_sudo || namespace_is(request->ns, caller->ns), ERR_INVALID,
           "root or sudo privileges required to directly generate a token in a child namespace");
    return OK;
}

static RESULT read_duration(const Request *request, const char *field, Duration *out)
{
    ENSURE(duration_parse(field_str(request, field), out), ERR_INVALID, "invalid duration in '%s'", field);
    ENSURE(*out >= 0, ERR_INVALID, "%s must be positive", field);
    return OK;
}

static RESULT read_limits(const Request *request, Token *token)
{
    GUARD(read_duration(request, field_str(request, "ttl").len > 0 ? "ttl" : "lease", &token->ttl));
    GUARD(read_duration(request, "explicit_max_ttl", &token->explicit_max_ttl));
    GUARD(read_duration(request, "period", &token->period));
    ENSURE(token->period == 0 || request->has_sudo, ERR_INVALID,
           "root or sudo privileges required to create periodic token");
    token->uses_left = field_int(request, "num_uses", 0);
    ENSURE(token->uses_left >= 0, ERR_INVALID, "number of uses cannot be negative");
    token->renewable = field_bool(request, "renewable", true);
    return OK;
}

static RESULT choose_type(const Request *request, const TokenRole *role, Token *token)
{
    Str type = field_str(request, "type");
    if (role != NULL && (type.len == 0 || !str_starts(role->type, STR("default-"))))
        type = str_without_prefix(role->type, STR("default-"));
    ENSURE(type.len == 0 || str_is(type, "service") || str_is(type, "batch"), ERR_INVALID,
           "invalid 'token_type' value");
    token->type = str_is(type, "batch") ? TOKEN_TYPE_BATCH : TOKEN_TYPE_SERVICE;
    if (token->type == TOKEN_TYPE_SERVICE)
        return OK;

    const char *conflict = token->explicit_max_ttl != 0       ? "explicit_max_ttl"
                           : token->period != 0               ? "period"
                           : field_str(request, "id").len > 0 ? "id"
                                                              : NULL;
    ENSURE(conflict == NULL, ERR_INVALID, "batch tokens cannot have \"%s\" set", conflict);
    ENSURE(!strlist_has(token->policies, STR("root")), ERR_INVALID, "batch tokens cannot be root tokens");
    return OK;
}

/* "token-" and the name, with `-` for each character that is no letter or digit of ASCII. */
static Str display_name(Arena *arena, Str wanted)
{
    Buf name = buf_new(arena);
    buf_add(&name, STR("token-"));
    for (size_t i = 0; i < wanted.len; i++) {
        const unsigned char byte = (unsigned char)wanted.ptr[i];
        if ((byte & 0xc0) != 0x80)
            buf_add_byte(&name, (char)(isalnum(byte) ? byte : '-'));
    }
    return str_without_suffix(buf_str(&name), STR("-"));
}

static RESULT set_parent(const Request *request, Token *token)
{
    const Token *parent = request->caller->token;
    ENSURE(parent->depth < TOKEN_MAX_DEPTH, ERR_INVALID, "a line of tokens from parent to child can be at most %d long",
           TOKEN_MAX_DEPTH);
    token->parent = token_ref(parent);
    token->bound_cidrs = parent->bound_cidrs;
    if (namespace_is(token->ns, parent->ns))
        token->entity_id = parent->entity_id;
    return OK;
}

static void apply_role(const Request *request, const TokenRole *role, Token *token)
{
    token->role = field_str(request, "role_name");
    if (role->path_suffix.len > 0)
        token->path = str_format(request->arena, "%.*s/%.*s", STR_ARG(token->path), STR_ARG(role->path_suffix));
    if (role->bound_cidrs.count > 0)
        token->bound_cidrs = role->bound_cidrs;
    token->renewable = token->renewable && role->renewable;
    token->uses_left = lesser_limit(token->uses_left, role->num_uses);
}

static RESULT choose_entity(const Request *request, const TokenRole *role, Token *token, Identity *out)
{
    const Login login = {.alias_name = str_lower(request->arena, field_str(request, "entity_alias"))};
    if (login.alias_name.len == 0) {
        *out = token->entity_id.len > 0 ? request->caller->identity : (Identity){0};
        return OK;
    }
    ENSURE(role != NULL, ERR_INVALID, "'entity_alias' is only allowed in combination with token role");
    ENSURE(token_name_matches(role->allowed_entity_aliases, login.alias_name), ERR_INVALID,
           "invalid 'entity_alias' value");
    GUARD(identity_record_login(request, &login, out));
    ENSURE(!out->disabled, ERR_INVALID, "entity from given entity alias is disabled");
    token->entity_id = out->entity_id;
    return OK;
}

static Duration lesser_of_both(const Request *request, Response *response, const char *what, Duration asked,
                               Duration of_role)
{
    const Duration lesser = lesser_limit(asked, of_role);
    if (asked != 0 && of_role != 0)
        response_warn(request, response,
                      "%s specified both during creation call and in role; using the lesser value of %lld seconds",
                      what, (long long)(lesser / SECOND));
    return lesser;
}

/* The role's limits are not stored with the token: each renewal follows the role as it is then. */
static RESULT choose_lifetime(const Request *request, const TokenRole *role, Token *token, Response *response)
{
    Token effective = *token;
    if (role != NULL) {
        effective.explicit_max_ttl =
            lesser_of_both(request, response, "Explicit max TTL", token->explicit_max_ttl, role->explicit_max_ttl);
        effective.period = lesser_of_both(request, response, "Period", token->period, role->period);
    }
    if (effective.ttl == 0 && effective.period == 0 && strlist_has(token->policies, STR("root"))) {
        effective.ttl = effective.explicit_max_ttl;
        if (effective.ttl == 0) {
            ENSURE(request->caller->token->expires == 0, ERR_INVALID,
                   "expiring root tokens cannot create non-expiring root tokens");
            token->renewable = false;
            return OK;
        }
    }
    Lifetime lifetime;
    GUARD(token_grant(request, request->mount, &effective, response, &lifetime));
    token_set_lifetime(token, lifetime);
    token->ttl = lifetime.ttl;
    return OK;
}

static RESULT warn_of_missing_policies(const Request *request, StrList names, Response *response)
{
    STRLIST_EACH (name, names) {
        const Policy *policy;
        GUARD(policy_get(request->txn, request->ns, *name, &policy));
        if (policy == NULL)
            response_warn(request, response, "Policy \"%.*s\" does not exist", STR_ARG(*name));
    }
    return OK;
}

static RESULT create_token(Request *request, const TokenRole *role, bool orphan, Response *response)
{
    Arena *arena = request->arena;
    const Str id = field_str(request, "id");
    GUARD(check_creator(request));
    ENSURE(id.len == 0 || request->has_sudo, ERR_INVALID, "root or sudo privileges required to specify token id");
    ENSURE(id.len == 0 || request->ns->parent == NULL, ERR_INVALID,
           "token IDs can only be manually specified in the root namespace");

    Token token = {
        .ns = request->ns,
        .path = str_concat(arena, request->mount->path, request->path),
        .display_name = display_name(arena, field_str(request, "display_name")),
        .metadata = field_get(request, "meta"),
        .mount_accessor = request->mount->accessor,
        .mount_area = request->mount->area,
        .issued = request->now,
    };
    GUARD(read_limits(request, &token));
    GUARD(token_child_policies(request, role, &token.policies));
    GUARD(choose_type(request, role, &token));
    if (!orphan)
        GUARD(set_parent(request, &token));
    if (role != NULL)
        apply_role(request, role, &token);
    Identity identity;
    GUARD(choose_entity(request, role, &token, &identity));
    GUARD(choose_lifetime(request, role, &token, response));
    GUARD(warn_of_missing_policies(request, token.policies, response));

    Str text;
    GUARD(token_issue(request->txn, &token, id, &text));
    response->auth = token_auth_reply(arena, &token, text, token.creation_ttl, &identity);
    response->auth_display_name = token.display_name;
    return OK;
}

static RESULT create(Request *request, Response *response)
{
    const bool orphan = field_bool(request, "no_parent", false);
    ENSURE(!orphan || request->has_sudo, ERR_INVALID, "root or sudo privileges required to create orphan token");
    return create_token(request, NULL, orphan, response);
}

static RESULT create_orphan(Request *request, Response *response)
{
    return create_token(request, NULL, true, response);
}

static RESULT create_by_role(Request *request, Response *response)
{
    const Str name = field_str(request, "role_name");
    const TokenRole *role;
    GUARD(token_role_get(request->txn, request->ns, name, &role));
    ENSURE(role != NULL, ERR_INVALID, "unknown role %.*s", STR_ARG(name));
    return create_token(request, role, role->orphan, response);
}

const Route TOKEN_CREATE_ROUTES[] = {
    {"create", "Creates a child of the caller's token.", 0, CREATE_FIELDS, .write = create},
    {"create-orphan", "Creates a token without a parent.", 0, CREATE_FIELDS, .write = create_orphan},
    {"create/{role_name}", "Creates a token as a role prescribes.", 0, ROLE_NAME_FIELD, CREATE_FIELDS,
     .write = create_by_role},
    {0},
};
