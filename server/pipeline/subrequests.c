#include "server/pipeline/subrequests.h"

#include "auth/token/authenticate.h"
#include "auth/token/issue.h"
#include "server/pipeline/canonical_path.h"
#include "server/pipeline/dispatch.h"
#include "server/pipeline/reply.h"

#define STATUS_NOT_FOUND 404

/* A route that concerns the whole server is assumed to act outside storage, unless it is ROUTE_ONLY_STORES. */
static RESULT check_flags(unsigned flags)
{
    ENSURE((flags & ROUTE_MAKES_REQUESTS) == 0, ERR_INVALID, "transactions and workflows cannot be nested");
    const bool concerns_server = (flags & (ROUTE_ROOT_NAMESPACE | ROUTE_ONLY_STORES)) == ROUTE_ROOT_NAMESPACE;
    ENSURE(!concerns_server &&
               (flags & (ROUTE_REACHES_OUT | ROUTE_WHILE_SEALED | ROUTE_THIS_NODE | ROUTE_ACTIVE_NODE)) == 0,
           ERR_INVALID, "this route acts outside storage, so it cannot be part of a transaction");
    return OK;
}

/* The operation that a client's HTTP request would start with. */
static Operation initial_operation(Operation operation)
{
    if (operation == OP_CREATE) /* the existence check decides */
        return OP_UPDATE;
    return operation == OP_EXISTS ? OP_READ : operation; /* as for HEAD */
}

static Str token_of(const Request *parent, const Subrequest *request)
{
    if (request->token != NULL)
        return *request->token;
    return request->login_data == NULL && parent->caller != NULL ? parent->sent.token : STR_EMPTY;
}

static RESULT parse_subrequest(const Request *parent, const Subrequest *request, Request *parsed, Request *login)
{
    ENSURE(parent->dispatch != NULL, ERR_INVALID, "only a client can ask for a transaction or a workflow");
    ENSURE(request->operation != OP_HELP, ERR_INVALID, "help is not available in a transaction");
    *parsed = (Request){
        .operation = initial_operation(request->operation),
        .data = request->data != NULL ? request->data : json_new_object(parent->arena),
        .wrap_ttl = request->wrap_ttl,
        .sent = {.namespace_path = parent->ns->path, .raw_path = request->path, .token = token_of(parent, request)},
    };
    *login = (Request){.operation = OP_UPDATE, .data = request->login_data, .sent.namespace_path = parent->ns->path};
    GUARD(path_canonical(parent->arena, request->path, &parsed->sent.path));
    return error_context(path_canonical(parent->arena, request->login_path, &login->sent.path), "login");
}

Result subrequest_check(const Request *parent, const Subrequest *request)
{
    Request parsed;
    Request login;
    Attempt *attempt = NULL;
    GUARD(parse_subrequest(parent, request, &parsed, &login));
    GUARD(attempt_new(parent->origin, parent->txn, &parsed, &attempt));
    /* This finds any route of `sys/`. Which mounts and namespaces exist is revealed only after the ACL check. */
    (void)attempt_locate_while_sealed(attempt);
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
    const Json *value = dispatch->child.subrequest->cas;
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

/* Whether it uses a token with `num_uses` that is neither the caller's own nor one that the workflow has just made. */
static bool borrows_limited_token(const Dispatch *dispatch)
{
    const Request *request = &dispatch->attempt->request;
    const Caller *caller = request->caller;
    const Dispatch *parent = dispatch->child.parent;
    return caller != NULL && caller->remaining_uses != 0 && caller->issued_at != request->now &&
           (parent->attempt->request.caller == NULL || !str_eq(dispatch->parsed.sent.token, parent->parsed.sent.token));
}

Result subrequest_check_route(const Dispatch *dispatch)
{
    const Attempt *attempt = dispatch->attempt;
    const Subrequest *request = dispatch->child.subrequest;
    GUARD(check_flags(attempt->flags));
    ENSURE(request->cas == NULL || attempt->match.route == NULL || cas_field(attempt) != NULL, ERR_INVALID,
           "this request takes no \"cas\"");
    ENSURE(!request->steers_later_requests || (attempt->flags & ROUTE_WRAPPING_TOKEN) == 0, ERR_INVALID,
           "a workflow cannot use a wrapping token");
    ENSURE(!request->steers_later_requests || !borrows_limited_token(dispatch), ERR_INVALID,
           "a workflow cannot use a wrapping token, or another token that has a limit on its uses");
    return OK;
}

/* Without a body, the data stands for query parameters. A workflow's step always has data, so empty data is no body. */
static bool has_body(const Subrequest *request)
{
    return operation_has_body(request->operation) &&
           (request->steers_later_requests ? json_count(request->data) > 0 : request->data != NULL);
}

static RESULT fingerprint_of(Arena *arena, const Request *parsed, Str data, uint8_t out[static SHA256_SIZE])
{
    GUARD(sha256(data, out));
    Buf whole = buf_new(arena);
    buf_add(&whole, str_bytes(out, SHA256_SIZE));
    buf_add_byte(&whole, (char)parsed->operation);
    buf_add_big_endian(&whole, parsed->sent.path.len, sizeof(uint32_t));
    buf_add(&whole, parsed->sent.path);
    buf_add(&whole, parsed->sent.token);
    GUARD(arena_check(arena));
    return sha256(buf_str(&whole), out);
}

/* A subrequest that repeats one of an earlier attempt keeps its dispatch, so that it is counted and recorded once. */
static RESULT find_dispatch(Dispatch *parent, const uint8_t fingerprint[static SHA256_SIZE], Dispatch **out)
{
    Subrequests *subrequests = &parent->subrequests;
    if (subrequests->next < subrequests->count &&
        memcmp(subrequests->items[subrequests->next]->child.fingerprint, fingerprint, SHA256_SIZE) == 0) {
        *out = subrequests->items[subrequests->next++];
        return OK;
    }
    Arena *lasting = parent->exchange->arena;
    Dispatch *dispatch = *out = ARENA_NEW(lasting, Dispatch);
    ENSURE_ALLOCATED(dispatch);
    dispatch->child.parent = parent;
    memcpy(dispatch->child.fingerprint, fingerprint, SHA256_SIZE);
    GUARD(random_uuid(lasting, &dispatch->parsed.id));
    GUARD(random_uuid(lasting, &dispatch->login.parsed.id));
    Dispatch **items =
        arena_grow(lasting, subrequests->items, subrequests->count, &subrequests->capacity, sizeof(Dispatch *));
    ENSURE_ALLOCATED(items);
    subrequests->items = items;
    items[subrequests->count++] = dispatch;
    subrequests->next = subrequests->count;
    return OK;
}

static RESULT open_dispatch(const Request *parent, const Subrequest *request, Dispatch **out)
{
    Arena *arena = parent->arena;
    Request parsed;
    Request parsed_login;
    GUARD(parse_subrequest(parent, request, &parsed, &parsed_login));
    HttpExchange *exchange = ARENA_NEW(arena, HttpExchange);
    Buf data = buf_new(arena);
    ENSURE(exchange != NULL && buf_reserve(&data, json_text_length(parsed.data)), ERR_INTERNAL, "out of memory");
    json_write(&data, parsed.data);
    uint8_t fingerprint[SHA256_SIZE];
    GUARD(fingerprint_of(arena, &parsed, buf_str(&data), fingerprint));
    GUARD(find_dispatch(parent->dispatch, fingerprint, out));
    *exchange = (HttpExchange){
        .arena = arena,
        .origin = parent->dispatch->exchange->origin,
        .method = request->operation == OP_EXISTS ? STR("HEAD") : STR_EMPTY,
        .body = has_body(request) ? buf_str(&data) : STR_EMPTY,
        .dispatch = *out,
    };
    /* A repeated subrequest keeps its ids. */
    parsed.id = (*out)->parsed.id;
    parsed_login.id = (*out)->login.parsed.id;
    (*out)->exchange = exchange;
    (*out)->parsed = parsed;
    (*out)->login.parsed = parsed_login;
    return OK;
}

static RESULT take_reply(Dispatch *dispatch, SubrequestReply *out)
{
    const Attempt *attempt = dispatch->attempt;
    HttpExchange *exchange = dispatch->exchange;
    Subrequests *subrequests = &dispatch->child.parent->subrequests;
    reply_to_attempt(exchange, attempt);
    subrequests->reply_bytes += exchange->reply_body.len;
    ENSURE(subrequests->reply_bytes <= SUBREQUEST_MAX_REPLY_BYTES, ERR_TOO_LARGE,
           "the replies take more than %d bytes together", SUBREQUEST_MAX_REPLY_BYTES);
    *out = (SubrequestReply){
        .id = dispatch->parsed.id,
        .status = exchange->status,
        .response = attempt->response,
        .has_failed_login = inline_login_has_failed(&dispatch->login),
        .field_warnings = attempt->field_warnings,
    };
    if (attempt->response.content_type.len > 0)
        out->body = json_new_str(exchange->arena, exchange->reply_body);
    else if (exchange->reply_body.len > 0)
        GUARD(json_parse(exchange->arena, exchange->reply_body, NULL, &out->body));
    return OK;
}

/* Every request's audit entries describe its caller anew, so a small transaction could make them very large. */
static size_t size_of_caller(const Dispatch *dispatch)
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
        if (json_get_key(dispatch->auditing.settings.headers, headers.items[i].name) != NULL)
            total += headers.items[i].value.len;
    }
    return total;
}

static void count_caller_bytes(const Dispatch *dispatch, bool is_parents_caller)
{
    Subrequests *subrequests = &dispatch->child.parent->subrequests;
    const bool is_same = is_parents_caller && dispatch->attempt->request.caller != NULL;
    if (is_same && subrequests->own_caller_bytes == 0)
        subrequests->own_caller_bytes = size_of_caller(dispatch);
    subrequests->caller_bytes += is_same ? subrequests->own_caller_bytes : size_of_caller(dispatch);
}

static RESULT result_of_reply(const Dispatch *dispatch, int status)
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

Result subrequest_send(const Request *parent, const Subrequest *request, SubrequestReply *out)
{
    *out = (SubrequestReply){0};
    GUARD(subrequest_check(parent, request));
    ENSURE(++parent->dispatch->subrequests.made <= MAX_SUBREQUESTS, ERR_INVALID, "more than %d requests",
           MAX_SUBREQUESTS);
    ENSURE(parent->dispatch->subrequests.caller_bytes <= SUBREQUEST_MAX_CALLER_BYTES, ERR_TOO_LARGE,
           "the metadata, policy names and audited headers of the requests so far take more than %d bytes",
           SUBREQUEST_MAX_CALLER_BYTES);
    ENSURE(clock_monotonic() - parent->dispatch->started < SUBREQUEST_MAX_DURATION, ERR_UNAVAILABLE,
           "the requests before this one took too long");
    Dispatch *dispatch = NULL;
    GUARD(open_dispatch(parent, request, &dispatch));
    const bool is_parents_caller = request->token == NULL && request->login_data == NULL;
    dispatch->child.inherited_caller =
        is_parents_caller && parent->caller != NULL && parent->caller->is_inline ? parent->caller : NULL;
    standby_begin_subrequest(dispatch, parent->dispatch);
    dispatch->child.subrequest = request;
    if (request->steers_later_requests)
        txn_expose(parent->txn);
    const Result attempted = dispatch_run_attempt(dispatch, parent->txn);
    dispatch->child.subrequest = NULL;
    GUARD(attempted);
    count_caller_bytes(dispatch, is_parents_caller);
    GUARD(take_reply(dispatch, out));
    return result_of_reply(dispatch, out->status);
}

void subrequests_begin_attempt(Subrequests *subrequests)
{
    *subrequests = (Subrequests){subrequests->items, subrequests->count, subrequests->capacity};
    for (size_t i = 0; i < subrequests->count; i++) {
        subrequests->items[i]->attempt = NULL;
        subrequests->items[i]->login.attempt = NULL;
    }
}

const Dispatch *subrequests_latest(const Subrequests *subrequests)
{
    return subrequests->next > 0 ? subrequests->items[subrequests->next - 1] : NULL;
}

Result subrequest_undo(Dispatch *parent)
{
    Subrequests *subrequests = &parent->subrequests;
    Txn *txn = parent->attempt->request.txn;
    txn_undo(txn, subrequests->start);
    subrequests->are_undone = true;
    for (size_t i = 0; i < subrequests->count; i++) {
        const Attempt *attempt = subrequests->items[i]->attempt;
        if (attempt != NULL)
            GUARD(token_spend_use(txn, attempt->request.caller));
    }
    return OK;
}
