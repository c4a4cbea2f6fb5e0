#include "server/pipeline/response_wrapping.h"

#include "auth/token/issue.h"
#include "auth/token/records.h"
#include "auth/token/token_format.h"
#include "auth/token/validation.h"
#include "base/encoding.h"
#include "base/json/numbers.h"
#include "policy/policy_names.h"
#include "server/pipeline/reply.h"
#include "server/tenancy/namespace_lock.h"

/* No other token can be given this policy. */
static bool is_wrapping_token(const Token *token)
{
    return token != NULL && strlist_has(token->policies, STR(WRAPPING_POLICY));
}

Result wrapping_find_token(Attempt *attempt)
{
    if ((attempt->flags & ROUTE_WRAPPING_TOKEN) == 0 || attempt->match.route == NULL)
        return OK;
    Request *request = &attempt->request;
    const Str sent = json_get_str(request->data, "token");
    const Str text = sent.len > 0 ? sent : attempt->request.sent.token;
    ENSURE(text.len > 0, ERR_DENIED, "error validating wrapping token: token is empty");
    Token *token;
    GUARD(token_find_named(request->txn, request->ns, text, &token));
    ENSURE(is_wrapping_token(token), ERR_INVALID, "wrapping token is not valid or does not exist");
    request->wrapping_token = token;
    return namespace_check_unlocked(token->ns);
}

/* `contents` holds the reply's body as text in `response`, and perhaps a `wrapped_accessor`. */
static RESULT issue(const Request *request, const Namespace *ns, Str path, Duration ttl, const Json *contents,
                    Response *out)
{
    Arena *arena = request->arena;
    Token token = {
        .ns = ns,
        .type = TOKEN_TYPE_SERVICE,
        .path = path,
        .display_name = request->caller != NULL ? request->caller->display_name : STR_EMPTY,
        .internal = contents,
        .issued = request->now,
        .expires = time_add(request->now, ttl),
        .creation_ttl = ttl,
        .explicit_max_ttl = ttl,
        .uses_left = 1,
    };
    strlist_add(arena, &token.policies, STR(WRAPPING_POLICY));
    Str text;
    GUARD(token_issue(request->txn, &token, STR_EMPTY, &text));

    *out = (Response){.wrap_info = json_new_object(arena)};
    json_set_str(out->wrap_info, "token", text);
    json_set_str(out->wrap_info, "accessor", token_accessor(arena, &token));
    json_set_int(out->wrap_info, "ttl", lifetime_seconds(ttl));
    json_set_str(out->wrap_info, "creation_time", time_format(arena, token.issued));
    json_set_str(out->wrap_info, "creation_path", path);
    if (json_get(contents, "wrapped_accessor") != NULL)
        json_set(out->wrap_info, "wrapped_accessor", json_get(contents, "wrapped_accessor"));
    return OK;
}

static const Json *accessor_within(const Request *request, const Response *response)
{
    if (json_get_str(response->auth, "accessor").len > 0)
        return json_get(response->auth, "accessor");
    const bool is_secret_id = str_is(request->mount->type, "approle") && json_get(response->data, "secret_id") != NULL;
    return is_secret_id ? json_get(response->data, "secret_id_accessor") : NULL;
}

/* A 4xx status can come with data, as for a deleted secret or a batch with a bad item. */
static bool is_client_error(int64_t status)
{
    return status / 100 == 4;
}

static RESULT wrap(Attempt *attempt)
{
    const Request *request = &attempt->request;
    Arena *arena = request->arena;
    Response *response = &attempt->response;
    if (response->content_type.len > 0) {
        Json *data = response_data(request, response);
        json_set_str(data, "http_content_type", response->content_type);
        json_set_str(data, "http_raw_body", base64_encode(arena, response->raw_body, BASE64_STANDARD));
    }
    Json *contents = json_new_object(arena);
    json_set_str(contents, "response", json_to_text(arena, reply_envelope(request, response, 0)));
    if (is_client_error(response->status))
        json_set_int(contents, "status", response->status);
    const Json *accessor = accessor_within(request, response);
    if (accessor != NULL)
        json_set(contents, "wrapped_accessor", accessor);
    /* A route that checks its caller itself also answers callers from other namespaces, who must not store anything in
     * this one. */
    const bool is_outsider = request->caller != NULL && !namespace_contains(request->caller->ns, request->ns);
    return issue(request, is_outsider ? request->caller->ns : request->ns, attempt->path, request->wrap_ttl, contents,
                 response);
}

/* Older clients read `cubbyhole/response` with the wrapping token, which spends its one use. */
static void show_in_cubbyhole(Attempt *attempt)
{
    const Request *request = &attempt->request;
    if (request->caller == NULL || !is_wrapping_token(request->caller->token) || request->operation != OP_READ ||
        !str_is(attempt->path, "cubbyhole/response"))
        return;
    attempt->response = (Response){0};
    json_set(response_data(request, &attempt->response), "response",
             json_get(request->caller->token->internal, "response"));
    response_warn(request, &attempt->response,
                  "Reading from 'cubbyhole/response' is deprecated. Please use sys/wrapping/unwrap to unwrap "
                  "responses, as it provides additional security checks and other benefits.");
}

Result wrapping_finish(Attempt *attempt)
{
    const Request *request = &attempt->request;
    const Response *response = &attempt->response;
    show_in_cubbyhole(attempt);
    /* Someone who has shown no credentials must not be able to fill storage. */
    const bool is_known = request->caller != NULL || response->auth != NULL;
    if (request->wrap_ttl == 0 || !is_known || request->operation == OP_HELP || response_is_empty(response) ||
        response->wrap_info != NULL)
        return OK;
    return wrap(attempt);
}

static Json *member_object(Arena *arena, const Json *body, const char *name)
{
    const Json *member = json_get(body, name);
    return json_kind(member) == JSON_OBJECT ? json_copy_object(arena, member) : NULL;
}

Result wrapping_unwrap(const Request *request, const Token *token, Response *out)
{
    Arena *arena = request->arena;
    const Json *body;
    GUARD(json_parse(arena, json_get_str(token->internal, "response"), NULL, &body));
    const int64_t status = json_get_int(token->internal, "status");
    *out = (Response){
        .status = is_client_error(status) ? (int)status : 0,
        .data = member_object(arena, body, "data"),
        .auth = member_object(arena, body, "auth"),
        .warnings = json_get_strings(arena, body, "warnings"),
        .lease_duration = json_get_seconds(body, "lease_duration"),
        .lease_id = json_get_str(body, "lease_id"),
    };
    return token_revoke(request->txn, token);
}

Result wrapping_rewrap(const Request *request, const Token *token, Response *out)
{
    GUARD(token_revoke(request->txn, token));
    return issue(request, token->ns, token->path, token->creation_ttl, token->internal, out);
}
