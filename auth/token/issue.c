#include "auth/token/issue.h"

#include "auth/token/authenticate.h"
#include "auth/token/batch.h"
#include "auth/token/records.h"
#include "auth/token/token_format.h"
#include "auth/token/validation.h"

Result token_grant(const Request *request, const Mount *mount, const Token *token, Response *response, Lifetime *out)
{
    const Host *host = txn_host(request->txn);
    const LifetimeRules rules = {
        .issued = token->issued,
        .ttl = token->ttl,
        .period = token->period,
        .max_ttl = token->max_ttl,
        .explicit_max_ttl = token->explicit_max_ttl,
        .mount_default_ttl = mount_default_ttl(host, mount),
        .mount_max_ttl = mount_max_ttl(host, mount),
    };
    GUARD(lifetime_grant(request->arena, &rules, request->now, out));
    if (out->warning.len > 0 && response != NULL)
        response_warn(request, response, "%.*s", STR_ARG(out->warning));
    return OK;
}

/* The rows of a token that had this id may be waiting for the background. */
static RESULT claim_custom_id(Txn *txn, const Token *token, Str id)
{
    ENSURE(!str_starts(id, STR(SERVICE_TOKEN_PREFIX)), ERR_INVALID, "custom token ID cannot have the 's.' prefix");
    ENSURE(!str_starts(id, STR("hvs.")), ERR_INVALID, "custom token ID cannot have the 'hvs.' prefix");
    ENSURE(!str_has_byte(id, '.'), ERR_INVALID, "custom token ID cannot have a '.' in the value");
    Token *holder;
    GUARD(token_find_by_name(txn, token->ns, token->name, &holder));
    ENSURE(holder == NULL, ERR_INVALID, "cannot create a token with a duplicate ID");
    GUARD(token_load(txn, token->ns, token->name, &holder));
    return holder != NULL ? token_revoke(txn, holder) : OK;
}

Result token_issue(Txn *txn, Token *token, Str custom_id, Str *out)
{
    Arena *arena = txn_arena(txn);
    if (token->type == TOKEN_TYPE_BATCH) {
        ENSURE(token->uses_left == 0, ERR_INVALID, "batch tokens cannot have \"num_uses\" set");
        token->renewable = false;
        return batch_token_seal(txn, token, out);
    }

    *out = custom_id;
    if (custom_id.len == 0)
        GUARD(token_generate(txn, token->ns, out));
    GUARD(token_name_of(arena, token->ns, *out, &token->name));
    if (custom_id.len > 0)
        GUARD(claim_custom_id(txn, token, custom_id));
    return token_insert(txn, token);
}

Result token_issue_root(Txn *txn, const Namespace *root, Str wanted, Str *out)
{
    /* OpenBao makes a chosen root token through `auth/token/create`, and lookups show that. */
    Token token = {
        .ns = root,
        .type = TOKEN_TYPE_SERVICE,
        .path = wanted.len > 0 ? STR("auth/token/create") : STR(ROOT_TOKEN_PATH),
        .display_name = wanted.len > 0 ? STR("token") : STR("root"),
        .issued = txn_now(txn),
    };
    strlist_add(txn_arena(txn), &token.policies, STR("root"));
    return token_issue(txn, &token, wanted, out);
}

const char *token_type_name(TokenType type)
{
    return type == TOKEN_TYPE_BATCH ? "batch" : "service";
}

StrList token_identity_policies(Arena *arena, const Identity *identity)
{
    StrList names = {0};
    for (size_t i = 0; i < identity->policy_count; i++)
        strlist_add(arena, &names, identity->policies[i].name);
    strlist_sort_unique(&names);
    return names;
}

Json *token_auth_reply(Arena *arena, const Token *token, Str text, Duration ttl, const Identity *identity)
{
    const StrList identity_policies = token_identity_policies(arena, identity);
    StrList policies = strlist_copy(arena, token->policies);
    strlist_add_all(arena, &policies, identity_policies);
    strlist_sort_unique(&policies);

    Json *auth = json_new_object(arena);
    json_set_str(auth, "client_token", text);
    json_set_str(auth, "accessor", token_accessor(arena, token));
    json_set_strings(auth, "policies", policies);
    if (token->policies.count > 0)
        json_set_strings(auth, "token_policies", token->policies);
    if (identity_policies.count > 0)
        json_set_strings(auth, "identity_policies", identity_policies);
    json_set(auth, "metadata", token->metadata);
    json_set_int(auth, "lease_duration", lifetime_seconds(ttl));
    json_set_bool(auth, "renewable", token->renewable);
    json_set_str(auth, "entity_id", token->entity_id);
    json_set_str(auth, "token_type", str_of(token_type_name(token->type)));
    json_set_bool(auth, "orphan", !token_has_parent(token));
    json_set(auth, "mfa_requirement", NULL);
    json_set_int(auth, "num_uses", token->uses_left);
    return auth;
}
