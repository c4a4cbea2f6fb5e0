/* Looking up tokens, and listing their accessors. */
#include "auth/identity/resolve.h"
#include "auth/token/issue.h"
#include "auth/token/records.h"
#include "auth/token/routes.h"
#include "auth/token/token_format.h"
#include "auth/token/validation.h"
#include "base/json/time.h"

static void describe_lifetime(const Request *request, const Token *token, Json *data)
{
    Arena *arena = request->arena;
    json_set_int(data, "creation_time", token->issued / SECOND);
    json_set_int(data, "creation_ttl", lifetime_seconds(token->creation_ttl));
    json_set_time_or_null(arena, data, "expire_time", token->expires);
    json_set_int(data, "explicit_max_ttl", lifetime_seconds(token->explicit_max_ttl));
    json_set_int(data, "ttl", lifetime_seconds_left(token->expires, request->now));
    if (token->period != 0)
        json_set_int(data, "period", lifetime_seconds(token->period));
    if (!str_is(token->path, ROOT_TOKEN_PATH)) {
        json_set_str(data, "issue_time", time_format(arena, token->issued));
        json_set_bool(data, "renewable", token->renewable);
    }
    if (token->renewed != 0) {
        json_set_str(data, "last_renewal", time_format(arena, token->renewed));
        json_set_int(data, "last_renewal_time", token->renewed / SECOND);
    }
}

/* The caller's own token has spent a use on this request. With none left it shows -1, since 0 means no limit. */
static int64_t uses_to_show(const Request *request, const Token *token)
{
    if (token->uses_left == 0 || !str_eq(token->name, request->caller->storage_name))
        return token->uses_left;
    return token->uses_left > 1 ? token->uses_left - 1 : -1;
}

static void describe(const Request *request, const Token *token, Str text, const Identity *identity, Json *data)
{
    Arena *arena = request->arena;
    json_set_str(data, "id", text);
    json_set_str(data, "accessor", token_accessor(arena, token));
    json_set_str(data, "type", str_of(token_type_name(token->type)));
    json_set_str(data, "display_name", token->display_name);
    json_set_str(data, "entity_id", token->entity_id);
    json_set(data, "meta", token->metadata);
    json_set_int(data, "num_uses", uses_to_show(request, token));
    json_set_bool(data, "orphan", !token_has_parent(token));
    json_set_str(data, "path", token->path);
    json_set_strings(data, "policies", token->policies);
    describe_lifetime(request, token, data);

    if (token->role.len > 0)
        json_set_str(data, "role", token->role);
    if (token->bound_cidrs.count > 0)
        json_set_strings(data, "bound_cidrs", token->bound_cidrs);
    if (token->ns->parent != NULL)
        json_set_str(data, "namespace_path", token->ns->path);
    if (identity->policy_count > 0) {
        json_set_strings(data, "identity_policies", token_identity_policies(arena, identity));
        json_set_object(data, "external_namespace_policies");
    }
}

static RESULT describe_other(Request *request, const Token *token, Str text, Response *response)
{
    Identity identity = {0};
    if (token->entity_id.len > 0)
        GUARD(identity_of_entity(request->txn, token->ns, token->entity_id, &identity));
    describe(request, token, text, &identity, response_data(request, response));
    return OK;
}

static RESULT lookup_self(Request *request, Response *response)
{
    const Caller *caller = request->caller;
    ENSURE(!caller->is_inline, ERR_DENIED, "bad token");
    describe(request, caller->token, caller->client_token, &caller->identity, response_data(request, response));
    return OK;
}

static RESULT lookup(Request *request, Response *response)
{
    const Str text = field_str(request, "token");
    if (text.len == 0)
        return lookup_self(request, response);
    Token *token;
    GUARD(token_named(request, &token));
    ENSURE(token != NULL, ERR_DENIED, "bad token");
    return describe_other(request, token, text, response);
}

static RESULT lookup_accessor(Request *request, Response *response)
{
    Token *token;
    GUARD(token_named_by_accessor(request, &token));
    ENSURE_WRAPPED(token != NULL, ERR_INVALID, "invalid accessor");
    return describe_other(request, token, STR_EMPTY, response);
}

static RESULT list_accessors(Request *request, Response *response)
{
    StrList valid;
    StrList invalid;
    StrList names;
    GUARD(token_names(request->txn, request->ns, &names));
    GUARD(token_partition_by_validity(request->txn, request->ns, names, &valid, &invalid));
    StrList accessors = {0};
    STRLIST_EACH (name, valid) {
        Token *token;
        GUARD(token_load(request->txn, request->ns, *name, &token));
        if (token != NULL)
            strlist_add(request->arena, &accessors, token_accessor(request->arena, token));
    }
    strlist_sort(&accessors);
    response_list(request, response, accessors, NULL);
    return OK;
}

const Route TOKEN_LOOKUP_ROUTES[] = {
    {"lookup", "Describes a token.", ROUTE_WRITES_NOTHING, TOKEN_FIELD, .read = lookup, .write = lookup},
    {"lookup-self", "Describes the caller's own token.", ROUTE_WRITES_NOTHING | ROUTE_TOKEN_NAMESPACE, TOKEN_FIELD,
     .read = lookup_self, .write = lookup_self},
    {"lookup-accessor", "Describes the token behind an accessor, without revealing it.", ROUTE_WRITES_NOTHING,
     ACCESSOR_FIELD, .write = lookup_accessor},
    {"accessors", "Lists the accessors of the namespace's service tokens.", ROUTE_SUDO, .list = list_accessors},
    {0},
};
