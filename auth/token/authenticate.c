#include "auth/token/authenticate.h"

#include "api/tenancy/autonomous_txn.h"
#include "auth/identity/resolve.h"
#include "auth/token/issue.h"
#include "auth/token/records.h"
#include "auth/token/token_format.h"
#include "auth/token/validation.h"
#include "base/net/cidr.h"
#include "policy/policy_names.h"

static bool admits_address(StrList bound_cidrs, Str address)
{
    return bound_cidrs.count == 0 || cidr_list_contains(bound_cidrs, address);
}

static RESULT caller_new(Arena *arena, const Token *token, Str text, const Identity *identity, Caller **out)
{
    Caller *caller = ARENA_NEW(arena, Caller);
    ENSURE_ALLOCATED(caller);
    *caller = (Caller){
        .ns = token->ns,
        .client_token = text,
        .accessor = token_accessor(arena, token),
        .storage_name = token->name,
        .display_name = token->display_name,
        .policies = token->policies,
        .metadata = token->metadata,
        .identity = *identity,
        .token_type = token->type,
        .issued_at = token->issued,
        .ttl = token->creation_ttl,
        .remaining_uses = token->uses_left,
        .token = token,
    };
    *out = caller;
    return OK;
}

/* Without its entity a token would be rid of the policies that deny it something, so it is refused. */
static RESULT caller_of_token(Txn *txn, const Token *token, Str text, Caller **out)
{
    *out = NULL;
    if (token == NULL)
        return OK;
    Identity identity = {0};
    if (token->entity_id.len > 0) {
        GUARD(identity_of_entity(txn, token->ns, token->entity_id, &identity));
        ENSURE(identity.entity_id.len > 0 && !identity.disabled, ERR_DENIED, "permission denied");
    }
    return caller_new(txn_arena(txn), token, text, &identity, out);
}

Result token_authenticate(Txn *txn, const Namespace *near, Str token, Str remote_address, Caller **out)
{
    Token *found;
    GUARD(token_find(txn, near, token, &found));
    ENSURE(found != NULL && admits_address(found->bound_cidrs, remote_address), ERR_DENIED, "permission denied");
    return caller_of_token(txn, found, token, out);
}

Result token_caller_by_token(Txn *txn, const Namespace *ns, Str token, Caller **out)
{
    Token *found;
    GUARD(token_find_named(txn, ns, token, &found));
    if (found != NULL && !namespace_contains(ns, found->ns) && !namespace_contains(found->ns, ns))
        found = NULL;
    return caller_of_token(txn, found, token, out);
}

Result token_caller_by_accessor(Txn *txn, const Namespace *ns, Str accessor, Caller **out)
{
    Token *found;
    GUARD(token_find_by_accessor(txn, ns, accessor, &found));
    return caller_of_token(txn, found, STR_EMPTY, out);
}

typedef struct {
    const Caller *caller;
    bool is_spent;
} Use;

static RESULT spend(Txn *txn, void *context)
{
    Use *use = context;
    /* The handler, or another request, may have renewed or revoked it. */
    Token *token;
    GUARD(token_load_ref(txn, use->caller->ns, token_ref(use->caller->token), &token));
    use->is_spent = token != NULL;
    if (token == NULL)
        return OK;
    return --token->uses_left > 0 ? token_update(txn, token, token) : token_revoke(txn, token);
}

Result token_spend_use(Txn *txn, const Caller *caller)
{
    return caller == NULL || caller->remaining_uses == 0 ? OK : spend(txn, &(Use){caller});
}

Result token_spend_use_apart(Txn *txn, const Caller *caller, bool *is_spent)
{
    Use use = {caller};
    GUARD(txn_run_apart(txn, caller->ns, spend, &use));
    *is_spent = use.is_spent;
    return OK;
}

static RESULT login_policies(Arena *arena, const Login *login, StrList *out)
{
    GUARD(policy_names_clean(arena, login->policies, out));
    *out = policy_names_canonical(arena, *out);
    ENSURE(!strlist_has(*out, STR(ROOT_POLICY)), ERR_INVALID, "auth methods cannot create root tokens");
    ENSURE(!strlist_has(*out, STR(WRAPPING_POLICY)), ERR_INVALID, "cannot assign policy \"" WRAPPING_POLICY "\"");
    if (!login->no_default_policy) {
        strlist_add(arena, out, STR(DEFAULT_POLICY));
        strlist_sort_unique(out);
    }
    return OK;
}

/* A mount that is tuned to `service` or `batch` overrules its roles. */
static TokenType login_token_type(const Mount *mount, const Login *login)
{
    const Str tuned = json_get_str(mount->config, "token_type");
    if (login->token_type != TOKEN_TYPE_DEFAULT && (tuned.len == 0 || str_starts(tuned, STR("default"))))
        return login->token_type;
    return str_ends(tuned, STR("batch")) ? TOKEN_TYPE_BATCH : TOKEN_TYPE_SERVICE;
}

/* "team-jwt-alice" for "alice" on the mount "auth/team/jwt/"; in the namespace "org/", "org-auth-team-jwt-alice". */
static Str login_display_name(Arena *arena, const Namespace *ns, const Mount *mount, const Login *login)
{
    const Str prefix = str_without_prefix(str_concat(arena, ns->path, mount->path), STR("auth/"));
    Buf name = buf_new(arena);
    for (size_t i = 0; i < prefix.len; i++)
        buf_add_byte(&name, (char)(prefix.ptr[i] == '/' ? '-' : prefix.ptr[i]));
    buf_add(&name, login->display_name);
    return str_without_suffix(buf_str(&name), STR("-"));
}

/* All that a login must pass, whether or not its token is stored. `resolve` finds its identity. */
static RESULT check_login(const Request *request, const Login *login,
                          Result (*resolve)(const Request *request, const Login *login, Identity *out),
                          Response *response, Token *token, Identity *identity)
{
    Arena *arena = request->arena;
    const Mount *mount = request->mount;
    ENSURE(str_starts(mount->path, STR("auth/")), ERR_INTERNAL, "only a login method can vouch for a caller");
    ENSURE(admits_address(login->bound_cidrs, request->remote_address), ERR_DENIED, "permission denied");
    ENSURE(login->num_uses >= 0, ERR_INVALID, "number of uses cannot be negative");

    *token = (Token){
        .ns = request->ns,
        .type = login_token_type(mount, login),
        .path = str_concat(arena, mount->path, request->path),
        .display_name = login_display_name(arena, request->ns, mount, login),
        .metadata = login->metadata,
        .internal = login->internal,
        .bound_cidrs = login->bound_cidrs,
        .mount_accessor = mount->accessor,
        .mount_area = mount->area,
        .issued = request->now,
        .renewable = login->renewable,
        .ttl = login->ttl,
        .max_ttl = login->max_ttl,
        .explicit_max_ttl = login->explicit_max_ttl,
        .period = login->period,
    };
    if (login->strictly_bind_ip) {
        token->bound_cidrs = (StrList){0};
        strlist_add(arena, &token->bound_cidrs, request->remote_address);
    }
    GUARD(login_policies(arena, login, &token->policies));
    Lifetime lifetime;
    GUARD(token_grant(request, mount, token, response, &lifetime));
    token_set_lifetime(token, lifetime);

    *identity = (Identity){0};
    if (login->alias_name.len > 0)
        GUARD(resolve(request, login, identity));
    ENSURE(!identity->disabled, ERR_DENIED, "permission denied");
    token->entity_id = identity->entity_id;
    return arena_check(arena);
}

Result login_as_inline_caller(const Request *request, const Login *login, Caller **out)
{
    Token *token = ARENA_NEW(request->arena, Token);
    ENSURE_ALLOCATED(token);
    Identity identity;
    GUARD(check_login(request, login, identity_of_inline_login, NULL, token, &identity));
    GUARD(caller_new(request->arena, token, STR_EMPTY, &identity, out));
    (*out)->is_inline = true;
    return OK;
}

Result login_issue_token(const Request *request, const Login *login, Response *response)
{
    Token token;
    Identity identity;
    GUARD(check_login(request, login, identity_record_login, response, &token, &identity));
    token.uses_left = login->num_uses;
    Str text;
    GUARD(token_issue(request->txn, &token, STR_EMPTY, &text));
    response->auth = token_auth_reply(request->arena, &token, text, token.creation_ttl, &identity);
    response->auth_display_name = token.display_name;
    return OK;
}
