#include "server/pipeline/inline_login.h"

#include "auth/token/authenticate.h"
#include "base/encoding.h"
#include "server/pipeline/canonical_path.h"
#include "server/pipeline/dispatch.h"
#include "server/tenancy/namespace_quotas.h"

#define PARAMETER_PREFIX STR("x-vault-inline-auth-parameter-")
#define MAX_PARAMETERS 32
#define INLINE_FAILURE "failed to perform inline authentication"

/* Sets `out` to NULL if the header is absent. `name` is in the form that messages use. */
static RESULT single_header(Headers headers, const char *name, const Str **out)
{
    *out = NULL;
    for (size_t i = 0; i < headers.count; i++) {
        if (str_eq_fold(headers.items[i].name, str_of(name))) {
            ENSURE(*out == NULL, ERR_INVALID, "expected exactly one value for %s", name);
            *out = &headers.items[i].value;
        }
    }
    return OK;
}

static RESULT decode_operation(Headers headers, Operation *out)
{
    const Str *name = NULL;
    GUARD(single_header(headers, "X-Vault-Inline-Auth-Operation", &name));
    Operation operation = OP_UPDATE;
    ENSURE(name == NULL || (operation_parse(*name, &operation) &&
                            (operation == OP_CREATE || operation == OP_UPDATE || operation == OP_READ)),
           ERR_INVALID, "expected a valid login operation in X-Vault-Inline-Auth-Operation");
    *out = operation == OP_READ ? OP_READ : OP_UPDATE;
    return OK;
}

static RESULT add_parameter(const HttpExchange *exchange, Str encoded, Json *data)
{
    Str text;
    ENSURE(base64_decode_vartime(exchange->arena, encoded, BASE64_URL_UNPADDED, &text), ERR_INVALID,
           "failed raw url-safe base64 decoding header value");
    const Json *pair = NULL;
    ENSURE(!failed(json_parse(exchange->arena, text, request_json_limits(&exchange->origin), &pair)) &&
               pair->kind == JSON_OBJECT,
           ERR_INVALID, "failed json decoding header value");
    const Json *key = json_get(pair, "key");
    const Json *value = json_get(pair, "value");
    ENSURE(key != NULL, ERR_INVALID, "decoded header lacked `key` field");
    ENSURE(key->kind == JSON_STRING, ERR_INVALID, "decoded header had incorrect type for `key` field");
    ENSURE(value != NULL, ERR_INVALID, "decoded header lacked `value` field");
    ENSURE(pair->count == 2, ERR_INVALID, "unexpected field in decoded request parameter");
    json_set_key(data, key->text, value);
    return OK;
}

static RESULT decode_parameters(const HttpExchange *exchange, const Json **out)
{
    const Headers headers = exchange->origin.headers;
    Json *data = json_new_object(exchange->arena);
    StrList seen = {0};
    for (size_t i = 0; i < headers.count; i++) {
        const Header header = headers.items[i];
        if (!str_starts(header.name, PARAMETER_PREFIX))
            continue;
        ENSURE(seen.count < MAX_PARAMETERS, ERR_INVALID, "more than %d parameters", MAX_PARAMETERS);
        ENSURE(!strlist_has(seen, header.name), ERR_INVALID,
               "expected exactly one value for each auth header parameter");
        strlist_add(exchange->arena, &seen, header.name);
        GUARD(add_parameter(exchange, header.value, data));
    }
    *out = data;
    return arena_check(exchange->arena);
}

static RESULT decode_headers(const HttpExchange *exchange, const Request *carrier, Request *out)
{
    ENSURE(carrier->sent.token.len == 0, ERR_INVALID, "cannot layer inline authentication with token authentication");
    const Headers headers = exchange->origin.headers;
    const Str *path = NULL;
    const Str *namespace_path = NULL;
    GUARD(single_header(headers, "X-Vault-Inline-Auth-Path", &path));
    GUARD(single_header(headers, "X-Vault-Inline-Auth-Namespace", &namespace_path));

    out->sent.namespace_path = carrier->sent.namespace_path;
    GUARD(path_canonical(exchange->arena, path != NULL ? *path : STR_EMPTY, &out->sent.path));
    if (namespace_path != NULL)
        GUARD(request_parse_namespace(exchange->arena, *namespace_path, &out->sent.namespace_path));
    GUARD(decode_operation(headers, &out->operation));
    return decode_parameters(exchange, &out->data);
}

static RESULT run_login(Dispatch *dispatch, Caller **out)
{
    Attempt *login = dispatch->login.attempt;
    const Result located = attempt_locate(login);
    ENSURE(located.kind != ERR_NOT_FOUND, ERR_INVALID, INLINE_FAILURE ": inline auth namespace was not found");
    GUARD(located);
    ENSURE((login->flags & ROUTE_LOGIN) != 0, ERR_DENIED, "permission denied");
    if (dispatch->child.parent != NULL) /* a subrequest's login came in a body, not in headers */
        GUARD(namespace_quotas_check_body(login->request.ns, json_text_length(dispatch->login.parsed.data)));
    GUARD(attempt_authorise(login));
    GUARD(attempt_handle(login));
    ENSURE(login->response.login != NULL, ERR_INVALID, INLINE_FAILURE ": the login gave no credentials");
    return login_as_inline_caller(&login->request, login->response.login, out);
}

Result inline_login_identify(Dispatch *dispatch)
{
    const HttpExchange *exchange = dispatch->exchange;
    Txn *txn = dispatch->attempt->request.txn;
    InlineLogin *login = &dispatch->login;
    if (login->parsed.data == NULL) {
        GUARD(random_uuid(exchange->arena, &login->parsed.id));
        GUARD(error_context(decode_headers(exchange, &dispatch->parsed, &login->parsed), INLINE_FAILURE));
    }
    GUARD(attempt_new(&exchange->origin, txn, &login->parsed, &login->attempt));
    const TxnMark mark = txn_mark(txn);
    Caller *caller = NULL;
    attempt_set_result(login->attempt, run_login(dispatch, &caller), mark);
    ENSURE(!failed(login->attempt->result), login->attempt->result.kind, "%s", login->attempt->error.ptr);
    login->attempt->inline_caller = caller;
    return attempt_identify_as(dispatch->attempt, caller);
}

bool inline_login_is_present(const Dispatch *dispatch)
{
    if (dispatch->login.parsed.data != NULL)
        return true;
    /* A subrequest has its parent's headers, but not the login in them. */
    return dispatch->child.parent == NULL &&
           headers_get(dispatch->exchange->origin.headers, "x-vault-inline-auth-path").len > 0;
}

bool inline_login_has_failed(const InlineLogin *login)
{
    return login->attempt != NULL && failed(login->attempt->result);
}
