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

static RESULT ask_for(const Request *outer, const InnerRequest *request, Ask *ask, Ask *login)
{
    ENSURE(outer->passage != NULL, ERR_INVALID, "only a client can ask for a transaction or a workflow");
    ENSURE(request->operation != OP_HELP, ERR_INVALID, "help is not available in a transaction");
    const Str own_token = outer->caller != NULL ? outer->passage->ask.token : STR_EMPTY;
    *ask = (Ask){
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
    *login = (Ask){.operation = OP_UPDATE, .namespace_path = outer->ns->path, .data = request->login_data};
    GUARD(path_canonical(outer->arena, request->path, &ask->path));
    return error_context(path_canonical(outer->arena, request->login_path, &login->path), "login");
}

Result inner_check(const Request *outer, const InnerRequest *request)
{
    Ask ask;
    Ask login;
    Call *call = NULL;
    GUARD(ask_for(outer, request, &ask, &login));
    GUARD(call_new(outer->origin, outer->txn, &ask, STR_EMPTY, &call));
    /* This finds any route of `sys/`. Which mounts and namespaces exist is told only to whom the ACL lets in. */
    (void)call_locate_while_sealed(call, &ask);
    return check_flags(call->flags);
}

static const char *cas_field(const Call *call)
{
    static const char *const NAMES[] = {"cas", "metadata_cas"};
    const Route *route = call->match.route;
    if (route == NULL || call->request.mount == NULL || !operation_has_body(call->request.operation))
        return NULL;
    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        if (route_field(route, str_of(NAMES[i])) != NULL)
            return NAMES[i];
    }
    return str_is(call->request.mount->type, "kv") && route_field(route, STR("options")) != NULL ? "options" : NULL;
}

void inner_place_cas(Passage *passage)
{
    Request *request = &passage->call->request;
    const Json *value = passage->inner_request->cas;
    const char *field = value != NULL ? cas_field(passage->call) : NULL;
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
static bool borrows_limited_token(const Passage *passage)
{
    const Request *request = &passage->call->request;
    const Caller *caller = request->caller;
    const Passage *outer = passage->outer;
    return caller != NULL && caller->remaining_uses != 0 && caller->issued_at != request->now &&
           (outer->call->request.caller == NULL || !str_eq(passage->ask.token, outer->ask.token));
}

Result inner_check_route(const Passage *passage)
{
    const Call *call = passage->call;
    const InnerRequest *request = passage->inner_request;
    GUARD(check_flags(call->flags));
    ENSURE(request->cas == NULL || call->match.route == NULL || cas_field(call) != NULL, ERR_INVALID,
           "this request takes no \"cas\"");
    ENSURE(!request->steers_later_requests || (call->flags & ROUTE_WRAPPING_TOKEN) == 0, ERR_INVALID,
           "a workflow cannot use a wrapping token");
    ENSURE(!request->steers_later_requests || !borrows_limited_token(passage), ERR_INVALID,
           "a workflow cannot use a wrapping token, or another token that has a limit on its uses");
    return OK;
}

/* Where it has no body, its data are the parameters of a query. A workflow's step has data even if none are given. */
static bool has_body(const InnerRequest *request)
{
    return operation_has_body(request->operation) &&
           (request->steers_later_requests ? json_count(request->data) > 0 : request->data != NULL);
}

static RESULT fingerprint_of(Arena *arena, const Ask *ask, Str data, uint8_t out[static SHA256_SIZE])
{
    GUARD(sha256(data, out));
    Buf whole = buf_new(arena);
    buf_add(&whole, str_bytes(out, SHA256_SIZE));
    buf_add_byte(&whole, (char)ask->operation);
    buf_add_big_endian(&whole, ask->path.len, sizeof(uint32_t));
    buf_add(&whole, ask->path);
    buf_add(&whole, ask->token);
    GUARD(arena_check(arena));
    return sha256(buf_str(&whole), out);
}

/* A request that an earlier attempt made too keeps its passage, so that it is counted and recorded once. */
static RESULT find_passage(Passage *outer, const uint8_t fingerprint[static SHA256_SIZE], Passage **out)
{
    InnerPassages *inner = &outer->inner;
    if (inner->next < inner->count && memcmp(inner->items[inner->next]->fingerprint, fingerprint, SHA256_SIZE) == 0) {
        *out = inner->items[inner->next++];
        return OK;
    }
    Arena *lasting = outer->exchange->arena;
    Passage *passage = *out = ARENA_NEW(lasting, Passage);
    ENSURE_ALLOCATED(passage);
    passage->outer = outer;
    memcpy(passage->fingerprint, fingerprint, SHA256_SIZE);
    GUARD(random_uuid(lasting, &passage->id));
    GUARD(random_uuid(lasting, &passage->login_id));
    Passage **items = arena_grow(lasting, inner->items, inner->count, &inner->capacity, sizeof(Passage *));
    ENSURE_ALLOCATED(items);
    inner->items = items;
    items[inner->count++] = passage;
    inner->next = inner->count;
    return OK;
}

static RESULT open_passage(const Request *outer, const InnerRequest *request, Passage **out)
{
    Arena *arena = outer->arena;
    Ask ask;
    Ask login_ask;
    GUARD(ask_for(outer, request, &ask, &login_ask));
    Exchange *exchange = ARENA_NEW(arena, Exchange);
    Buf data = buf_new(arena);
    ENSURE(exchange != NULL && buf_reserve(&data, json_text_length(ask.data)), ERR_INTERNAL, "out of memory");
    json_write(&data, ask.data);
    uint8_t fingerprint[SHA256_SIZE];
    GUARD(fingerprint_of(arena, &ask, buf_str(&data), fingerprint));
    GUARD(find_passage(outer->passage, fingerprint, out));
    *exchange = (Exchange){
        .arena = arena,
        .origin = outer->passage->exchange->origin,
        .method = request->operation == OP_EXISTS ? STR("HEAD") : STR_EMPTY,
        .body = has_body(request) ? buf_str(&data) : STR_EMPTY,
        .passage = *out,
    };
    (*out)->exchange = exchange;
    (*out)->ask = ask;
    (*out)->login_ask = login_ask;
    return OK;
}

static RESULT take_reply(Passage *passage, InnerReply *out)
{
    const Call *call = passage->call;
    Exchange *exchange = passage->exchange;
    InnerPassages *inner = &passage->outer->inner;
    reply_to_call(exchange, call);
    inner->reply_bytes += exchange->reply_body.len;
    ENSURE(inner->reply_bytes <= INNER_MAX_REPLY_BYTES, ERR_TOO_LARGE, "the replies take more than %d bytes together",
           INNER_MAX_REPLY_BYTES);
    *out = (InnerReply){passage->id,         exchange->status, NULL, call->response, passage_login_has_failed(passage),
                        call->field_warnings};
    if (call->response.content_type.len > 0)
        out->body = json_new_str(exchange->arena, exchange->reply_body);
    else if (exchange->reply_body.len > 0)
        GUARD(json_parse(exchange->arena, exchange->reply_body, NULL, &out->body));
    return OK;
}

/* Every request's audit entries describe its caller anew, so a small transaction could make them very large. */
static size_t weight_of_caller(const Passage *passage)
{
    Arena *arena = passage->exchange->arena;
    const Caller *caller = passage->call->request.caller;
    const Headers headers = passage->exchange->origin.headers;
    size_t total = 0;
    if (caller != NULL)
        total += json_text_length(caller->metadata) + caller->display_name.len +
                 strlist_join(arena, caller->policies, STR(",")).len +
                 strlist_join(arena, token_identity_policies(arena, &caller->identity), STR(",")).len;
    for (size_t i = 0; i < headers.count; i++) {
        if (json_get_key(passage->audit_settings.headers, headers.items[i].name) != NULL)
            total += headers.items[i].value.len;
    }
    return total;
}

static void weigh_caller(const Passage *passage, bool is_callers)
{
    InnerPassages *inner = &passage->outer->inner;
    const bool is_same = is_callers && passage->call->request.caller != NULL;
    if (is_same && inner->own_caller_bytes == 0)
        inner->own_caller_bytes = weight_of_caller(passage);
    inner->caller_bytes += is_same ? inner->own_caller_bytes : weight_of_caller(passage);
}

static RESULT judge_reply(const Passage *passage, int status)
{
    const Call *call = passage->call;
    const Operation operation = call->request.operation;
    const bool only_reads = !operation_has_body(operation) && operation != OP_DELETE;
    if (status < STATUS_FIRST_ERROR || (status == STATUS_NOT_FOUND && only_reads && call->error.len == 0))
        return OK;
    ENSURE(call->error.len == 0, call->result.kind, "%s", call->error.ptr);
    ENSURE(status != STATUS_NOT_FOUND, ERR_NOT_FOUND, "not found");
    return FAIL(failed(call->result) ? call->result.kind : ERR_INVALID, "answered with status %d", status);
}

Result inner_send(const Request *outer, const InnerRequest *request, InnerReply *out)
{
    *out = (InnerReply){0};
    GUARD(inner_check(outer, request));
    ENSURE(++outer->passage->inner.made <= INNER_MAX_REQUESTS, ERR_INVALID, "more than %d requests",
           INNER_MAX_REQUESTS);
    ENSURE(outer->passage->inner.caller_bytes <= INNER_MAX_CALLER_BYTES, ERR_TOO_LARGE,
           "the metadata, policy names and audited headers of the requests so far take more than %d bytes",
           INNER_MAX_CALLER_BYTES);
    ENSURE(clock_monotonic() - outer->passage->started < INNER_MAX_DURATION, ERR_UNAVAILABLE,
           "the requests before this one took too long");
    Passage *passage = NULL;
    GUARD(open_passage(outer, request, &passage));
    const bool is_callers = request->token == NULL && request->login_data == NULL;
    passage->lent_caller = is_callers && outer->caller != NULL && outer->caller->is_inline ? outer->caller : NULL;
    passage->is_on_active_node = outer->passage->is_on_active_node;
    passage->inner_request = request;
    if (request->steers_later_requests)
        txn_expose(outer->txn);
    const Result attempted = passage_attempt(passage, outer->txn);
    passage->inner_request = NULL;
    GUARD(attempted);
    weigh_caller(passage, is_callers);
    GUARD(take_reply(passage, out));
    return judge_reply(passage, out->status);
}

Result inner_undo(Passage *outer)
{
    InnerPassages *inner = &outer->inner;
    Txn *txn = outer->call->request.txn;
    txn_undo(txn, inner->start);
    inner->are_undone = true;
    for (size_t i = 0; i < inner->count; i++) {
        const Call *call = inner->items[i]->call;
        if (call != NULL)
            GUARD(token_spend_use(txn, call->request.caller));
    }
    return OK;
}
