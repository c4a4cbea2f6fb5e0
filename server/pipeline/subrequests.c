#include "server/pipeline/subrequests.h"

#include "auth/token/authenticate.h"
#include "auth/token/issue.h"
#include "server/pipeline/canonical_path.h"
#include "server/pipeline/reply.h"

#define STATUS_NOT_FOUND 404

/* What concerns the whole server is taken to act on the process, unless its route says otherwise. */
static RESULT check_flags(unsigned flags)
{
    ENSURE((flags & ROUTE_MAKES_REQUESTS) == 0, ERR_INVALID, "transactions and workflows cannot be nested");
    const bool concerns_server = (flags & (ROUTE_ROOT_NAMESPACE | ROUTE_ONLY_STORES)) == ROUTE_ROOT_NAMESPACE;
    ENSURE(!concerns_server &&
               (flags & (ROUTE_REACHES_OUT | ROUTE_WHILE_SEALED | ROUTE_THIS_NODE | ROUTE_ACTIVE_NODE)) == 0,
           ERR_INVALID, "this route acts outside storage, so it cannot be part of a transaction");
    return OK;
}

static RESULT ask_for(const Request *outer, const Subrequest *request, ParsedRequest *parsed, ParsedRequest *login)
{
    ENSURE(outer->dispatch != NULL, ERR_INVALID, "only a client can ask for a transaction or a workflow");
    ENSURE(request->operation != OP_HELP, ERR_INVALID, "help is not available in a transaction");
    const Str own_token = outer->caller != NULL ? outer->dispatch->parsed.token : STR_EMPTY;
    *parsed = (ParsedRequest){
        .operation = request->operation == OP_CREATE   ? OP_UPDATE /* the existence check decides */
                     : request->operation == OP_EXISTS ? OP_READ   /* as for HEAD */
                                                       : request->operation,
        .namespace_path = outer->ns->path,
        .written_path = request->path,
        .data = request->data != NULL ? request->data : json_new_object(outer->arena),
        .token = request->token != NULL        ? *request->token
                 : request->login_data == NULL ? own_token
                                               : STR_EMPTY,
        .wrap_ttl = request->wrap_ttl,
    };
    *login = (ParsedRequest){.operation = OP_UPDATE, .namespace_path = outer->ns->path, .data = request->login_data};
    GUARD(path_canonical(outer->arena, request->path, &parsed->path));
    return error_context(path_canonical(outer->arena, request->login_path, &login->path), "login");
}

Result subrequest_check(const Request *outer, const Subrequest *request)
{
    ParsedRequest parsed;
    ParsedRequest login;
    Attempt *attempt = NULL;
    GUARD(ask_for(outer, request, &parsed, &login));
    GUARD(attempt_new(outer->origin, outer->txn, &parsed, STR_EMPTY, &attempt));
    /* This finds any route of `sys/`. Which mounts and namespaces exist is told only to whom the ACL lets in. */
    (void)attempt_locate_while_sealed(attempt, &parsed);
    return check_flags(attempt->flags);
}

static const char *cas_field(const Attempt *attempt)
{
    static const char *const NAMES[] = {"cas", "metadata_cas"};
    const Route *route = attempt->match.route;
    if (route == NULL || attempt->request.mount == NULL || !operation_has_body(attempt->request.operation))
        return NULL;
    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        if (route_field(route, str_of(NAMES[i])) != NULL)
            return NAMES[i];
    }
    return str_is(attempt->request.mount->type, "kv") && route_field(route, STR("options")) != NULL ? "options" : NULL;
}

void subrequest_place_cas(Dispatch *dispatch)
{
    Request *request = &dispatch->attempt->request;
    const Json *value = dispatch->subrequest->cas;
    const char *field = value != NULL ? cas_field(dispatch->attempt) : NULL;
    if (field == NULL)
        return;
    if (str_is(str_of(field), "options")) {
        Json *options = json_copy_object(request->arena, json_get(request->data, field));
        json_set(options, "cas", value);
        value = options;
    }
    Json *data = json_copy_object(request->arena, request->data);
    json_set(data, field, value);
    request->data = data;
}

/* Unlike the caller's, or one that the workflow has made. */
static bool borrows_limited_token(const Dispatch *dispatch)
{
    const Request *request = &dispatch->attempt->request;
    const Caller *caller = request->caller;
    const Dispatch *outer = dispatch->outer;
    return caller != NULL && caller->remaining_uses != 0 && caller->issued_at != request->now &&
           (outer->attempt->request.caller == NULL || !str_eq(dispatch->parsed.token, outer->parsed.token));
}

Result subrequest_check_route(const Dispatch *dispatch)
{
    const Attempt *attempt = dispatch->attempt;
    const Subrequest *request = dispatch->subrequest;
    GUARD(check_flags(attempt->flags));
    ENSURE(request->cas == NULL || attempt->match.route == NULL || cas_field(attempt) != NULL, ERR_INVALID,
           "this request takes no \"cas\"");
    ENSURE(!request->steers_later_requests || (attempt->flags & ROUTE_WRAPPING_TOKEN) == 0, ERR_INVALID,
           "a workflow cannot use a wrapping token");
    ENSURE(!request->steers_later_requests || !borrows_limited_token(dispatch), ERR_INVALID,
           "a workflow cannot use a wrapping token, or another token that has a limit on its uses");
    return OK;
}

/* Where it has no body, its data are the parameters of a query. A workflow's step has data even if none are given. */
static bool has_body(const Subrequest *request)
{
    return operation_has_body(request->operation) &&
           (request->steers_later_requests ? json_count(request->data) > 0 : request->data != NULL);
}

static RESULT fingerprint_of(Arena *arena, const ParsedRequest *parsed, Str data, uint8_t out[static SHA256_SIZE])
{
    GUARD(sha256(data, out));
    Buf whole = buf_new(arena);
    buf_add(&whole, str_bytes(out, SHA256_SIZE));
    buf_add_byte(&whole, (char)parsed->operation);
    buf_add_big_endian(&whole, parsed->path.len, sizeof(uint32_t));
    buf_add(&whole, parsed->path);
    buf_add(&whole, parsed->token);
    GUARD(arena_check(arena));
    return sha256(buf_str(&whole), out);
}

/* A request that an earlier attempt made too keeps its passage, so that it is counted and recorded once. */
static RESULT find_dispatch(Dispatch *outer, const uint8_t fingerprint[static SHA256_SIZE], Dispatch **out)
{
    Subrequests *inner = &outer->inner;
    if (inner->next < inner->count && memcmp(inner->items[inner->next]->fingerprint, fingerprint, SHA256_SIZE) == 0) {
        *out = inner->items[inner->next++];
        return OK;
    }
    Arena *lasting = outer->exchange->arena;
    Dispatch *dispatch = *out = ARENA_NEW(lasting, Dispatch);
    ENSURE_ALLOCATED(dispatch);
    dispatch->outer = outer;
    memcpy(dispatch->fingerprint, fingerprint, SHA256_SIZE);
    GUARD(random_uuid(lasting, &dispatch->id));
    GUARD(random_uuid(lasting, &dispatch->login_id));
    Dispatch **items = arena_grow(lasting, inner->items, inner->count, &inner->capacity, sizeof(Dispatch *));
    ENSURE_ALLOCATED(items);
    inner->items = items;
    items[inner->count++] = dispatch;
    inner->next = inner->count;
    return OK;
}

static RESULT open_dispatch(const Request *outer, const Subrequest *request, Dispatch **out)
{
    Arena *arena = outer->arena;
    ParsedRequest parsed;
    ParsedRequest parsed_login;
    GUARD(ask_for(outer, request, &parsed, &parsed_login));
    HttpExchange *exchange = ARENA_NEW(arena, HttpExchange);
    Buf data = buf_new(arena);
    ENSURE(exchange != NULL && buf_reserve(&data, json_text_length(parsed.data)), ERR_INTERNAL, "out of memory");
    json_write(&data, parsed.data);
    uint8_t fingerprint[SHA256_SIZE];
    GUARD(fingerprint_of(arena, &parsed, buf_str(&data), fingerprint));
    GUARD(find_dispatch(outer->dispatch, fingerprint, out));
    *exchange = (HttpExchange){
        .arena = arena,
        .origin = outer->dispatch->exchange->origin,
        .method = request->operation == OP_EXISTS ? STR("HEAD") : STR_EMPTY,
        .body = has_body(request) ? buf_str(&data) : STR_EMPTY,
        .dispatch = *out,
    };
    (*out)->exchange = exchange;
    (*out)->parsed = parsed;
    (*out)->parsed_login = parsed_login;
    return OK;
}

static RESULT take_reply(Dispatch *dispatch, SubrequestReply *out)
{
    const Attempt *attempt = dispatch->attempt;
    HttpExchange *exchange = dispatch->exchange;
    Subrequests *inner = &dispatch->outer->inner;
    reply_to_attempt(exchange, attempt);
    inner->reply_bytes += exchange->reply_body.len;
    ENSURE(inner->reply_bytes <= SUBREQUEST_MAX_REPLY_BYTES, ERR_TOO_LARGE,
           "the replies take more than %d bytes together", SUBREQUEST_MAX_REPLY_BYTES);
    *out = (SubrequestReply){
        dispatch->id,           exchange->status, NULL, attempt->response, dispatch_login_has_failed(dispatch),
        attempt->field_warnings};
    if (attempt->response.content_type.len > 0)
        out->body = json_new_str(exchange->arena, exchange->reply_body);
    else if (exchange->reply_body.len > 0)
        GUARD(json_parse(exchange->arena, exchange->reply_body, NULL, &out->body));
    return OK;
}

/* Every request's audit entries describe its caller anew, so a small transaction could make them very large. */
static size_t weight_of_caller(const Dispatch *dispatch)
{
    Arena *arena = dispatch->exchange->arena;
    const Caller *caller = dispatch->attempt->request.caller;
    const Headers headers = dispatch->exchange->origin.headers;
    size_t total = 0;
    if (caller != NULL)
        total += json_text_length(caller->metadata) + caller->display_name.len +
                 strlist_join(arena, caller->policies, STR(",")).len +
                 strlist_join(arena, token_identity_policies(arena, &caller->identity), STR(",")).len;
    for (size_t i = 0; i < headers.count; i++) {
        if (json_get_key(dispatch->audit_settings.headers, headers.items[i].name) != NULL)
            total += headers.items[i].value.len;
    }
    return total;
}

static void weigh_caller(const Dispatch *dispatch, bool is_callers)
{
    Subrequests *inner = &dispatch->outer->inner;
    const bool is_same = is_callers && dispatch->attempt->request.caller != NULL;
    if (is_same && inner->own_caller_bytes == 0)
        inner->own_caller_bytes = weight_of_caller(dispatch);
    inner->caller_bytes += is_same ? inner->own_caller_bytes : weight_of_caller(dispatch);
}

static RESULT judge_reply(const Dispatch *dispatch, int status)
{
    const Attempt *attempt = dispatch->attempt;
    const Operation operation = attempt->request.operation;
    const bool only_reads = !operation_has_body(operation) && operation != OP_DELETE;
    if (status < STATUS_FIRST_ERROR || (status == STATUS_NOT_FOUND && only_reads && attempt->error.len == 0))
        return OK;
    ENSURE(attempt->error.len == 0, attempt->result.kind, "%s", attempt->error.ptr);
    ENSURE(status != STATUS_NOT_FOUND, ERR_NOT_FOUND, "not found");
    return FAIL(failed(attempt->result) ? attempt->result.kind : ERR_INVALID, "answered with status %d", status);
}

Result subrequest_send(const Request *outer, const Subrequest *request, SubrequestReply *out)
{
    *out = (SubrequestReply){0};
    GUARD(subrequest_check(outer, request));
    ENSURE(++outer->dispatch->inner.made <= MAX_SUBREQUESTS, ERR_INVALID, "more than %d requests", MAX_SUBREQUESTS);
    ENSURE(outer->dispatch->inner.caller_bytes <= SUBREQUEST_MAX_CALLER_BYTES, ERR_TOO_LARGE,
           "the metadata, policy names and audited headers of the requests so far take more than %d bytes",
           SUBREQUEST_MAX_CALLER_BYTES);
    ENSURE(clock_monotonic() - outer->dispatch->started < SUBREQUEST_MAX_DURATION, ERR_UNAVAILABLE,
           "the requests before this one took too long");
    Dispatch *dispatch = NULL;
    GUARD(open_dispatch(outer, request, &dispatch));
    const bool is_callers = request->token == NULL && request->login_data == NULL;
    dispatch->lent_caller = is_callers && outer->caller != NULL && outer->caller->is_inline ? outer->caller : NULL;
    dispatch->is_on_active_node = outer->dispatch->is_on_active_node;
    dispatch->subrequest = request;
    if (request->steers_later_requests)
        txn_expose(outer->txn);
    const Result attempted = dispatch_run_attempt(dispatch, outer->txn);
    dispatch->subrequest = NULL;
    GUARD(attempted);
    weigh_caller(dispatch, is_callers);
    GUARD(take_reply(dispatch, out));
    return judge_reply(dispatch, out->status);
}

Result subrequest_undo(Dispatch *outer)
{
    Subrequests *inner = &outer->inner;
    Txn *txn = outer->attempt->request.txn;
    txn_undo(txn, inner->start);
    inner->are_undone = true;
    for (size_t i = 0; i < inner->count; i++) {
        const Attempt *attempt = inner->items[i]->attempt;
        if (attempt != NULL)
            GUARD(token_spend_use(txn, attempt->request.caller));
    }
    return OK;
}
