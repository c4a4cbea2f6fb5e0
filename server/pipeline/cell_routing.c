#include "server/pipeline/cell_routing.h"

#include <ctype.h>
#include <stdatomic.h>

#include "api/records/change_journal.h"
#include "api/tenancy/namespace_lookup.h"
#include "auth/token/token_format.h"
#include "server/pipeline/dispatch.h"

/* Long enough for a cut-over, even if either cluster fails over in the middle of it. */
#define CUT_OVER_WAIT (15 * SECOND)
#define PAUSE_POLL (5 * MILLISECOND)
#define RETRY_PAUSE (25 * MILLISECOND)
/* Half of the workers, so that a cell that hangs leaves the others to the namespaces that are served here. */
#define MAX_WAITING_REQUESTS 128

enum {
    STATUS_MISDIRECTED = 421, /* between cells: "I would send this back the way it came" */
    STATUS_BAD_GATEWAY = 502,
    STATUS_GATEWAY_TIMEOUT = 504,
    STATUS_LOOP = 508,
};

/* They describe one connection or message, or are each cell's own to set. */
static const char *const UNRELAYED_HEADERS[] = {
    CELL_SIGNATURE_HEADER,
    "accept-encoding",
    "access-control-*",
    "connection",
    "content-length",
    "date",
    "expect",
    "host",
    "http2-settings",
    "keep-alive",
    "origin",
    "proxy-*",
    "server",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "vary",
    "x-forwarded-for",
};

bool cell_routing_needs_worker(const HttpExchange *exchange)
{
    return exchange->body.len > LARGEST_BODY_ON_A_LOOP &&
           headers_get(exchange->origin.headers, CELL_SIGNATURE_HEADER).len > 0;
}

Result cell_routing_admit(Dispatch *dispatch)
{
    HttpExchange *exchange = dispatch->exchange;
    Origin *origin = &exchange->origin;
    const PeerRequest request = {exchange->method, exchange->target, origin->headers, exchange->body};
    GUARD(
        cell_signature_verify(&origin->services->config->cells, exchange->arena, &request, &dispatch->cell_signature));
    if (dispatch->cell_signature.client.len > 0) {
        origin->remote_address = str_copy(exchange->arena, dispatch->cell_signature.client);
        origin->remote_port = dispatch->cell_signature.client_port;
    } else {
        origin->cell = dispatch->cell_signature.peer;
    }
    return OK;
}

/* A subrequest cannot be forwarded without its parent, so it is refused instead. */
static RESULT fail_if_remote(const Dispatch *dispatch)
{
    const Attempt *attempt = dispatch->attempt;
    if (dispatch->child.parent != NULL || attempt->remote_tree == NULL || namespace_cell(attempt->remote_tree) == 0)
        return OK;
    return store_fail(txn_store(attempt->request.txn), FAIL(ERR_MOVING, "another cell serves the namespace"));
}

Result cell_routing_check(Dispatch *dispatch)
{
    const Attempt *attempt = dispatch->attempt;
    GUARD(fail_if_remote(dispatch));
    /* If the commit were held back by a pause, what the handler did outside the transaction could not be undone. */
    const bool has_external_effects = attempt->request.ns != NULL && (attempt->flags & ROUTE_REACHES_OUT) != 0;
    return has_external_effects ? journal_require_unpaused(attempt->request.txn, attempt->request.ns) : OK;
}

Result cell_routing_follow_token(Dispatch *dispatch)
{
    Attempt *attempt = dispatch->attempt;
    const Request *request = &attempt->request;
    if ((attempt->flags & (ROUTE_TOKEN_NAMESPACE | ROUTE_WRAPPING_TOKEN)) == 0 || txn_host(request->txn)->cell_id == 0)
        return OK;
    const Str wrapping =
        (attempt->flags & ROUTE_WRAPPING_TOKEN) != 0 ? json_get_str(request->data, "token") : STR_EMPTY;
    const NamespaceId home = token_home(request->arena, wrapping.len > 0 ? wrapping : attempt->request.sent.token);
    GUARD(namespace_remote_tree_of(request->txn, home, &attempt->remote_tree));
    return fail_if_remote(dispatch);
}

typedef struct {
    NamespaceId id;
    bool is_paused;
} Pause;

static RESULT read_pause(Txn *txn, void *context)
{
    Pause *pause = context;
    const Namespace *ns = NULL;
    GUARD(namespace_by_id(txn, pause->id, &ns));
    pause->is_paused = ns != NULL && ns->stage == NAMESPACE_PAUSED;
    return OK;
}

static RESULT await_end_of_pause(const Dispatch *dispatch, const Namespace *ns)
{
    for (Pause pause = {ns->id, true}; pause.is_paused;) {
        ENSURE(clock_monotonic() < dispatch->started + CUT_OVER_WAIT, ERR_UNAVAILABLE,
               "the namespace is moving to another cell: try again");
        clock_sleep(PAUSE_POLL);
        SCOPED(arena_free) Arena *arena = arena_new(0);
        ENSURE_ALLOCATED(arena);
        GUARD(txn_run(dispatch->exchange->origin.services->database, arena, read_pause, &pause));
    }
    return OK;
}

static bool is_relayed(Str name)
{
    for (size_t i = 0; i < COUNT_OF(UNRELAYED_HEADERS); i++) {
        if (str_glob(str_of(UNRELAYED_HEADERS[i]), name))
            return false;
    }
    return true;
}

/* A listener accepts bytes in a target that are not valid in a URL, so those are escaped. */
static Str as_url(Arena *arena, Str target)
{
    Buf url = buf_new(arena);
    for (size_t i = 0; i < target.len; i++) {
        const unsigned char byte = (unsigned char)target.ptr[i];
        if (isgraph(byte) && byte != '#')
            buf_add_byte(&url, (char)byte);
        else
            buf_format(&url, "%%%02X", byte);
    }
    return buf_str(&url);
}

static RESULT send_to_cell(const Dispatch *dispatch, const PeerConfig *peer, HttpReply *out)
{
    const HttpExchange *exchange = dispatch->exchange;
    const Origin *origin = &exchange->origin;
    ENSURE(origin->remote_address.len > 0 && origin->cell == NULL, ERR_INVALID, "only a client's request is forwarded");
    PeerRequest request = {
        .method = exchange->method, .target = as_url(exchange->arena, exchange->target), .body = exchange->body};
    for (size_t i = 0; i < origin->headers.count; i++) {
        const Header header = origin->headers.items[i];
        if (is_relayed(header.name))
            headers_add(exchange->arena, &request.headers, header.name, header.value);
    }
    const CellSignature cell_signature = {peer, dispatch->cell_signature.via, origin->remote_address,
                                          origin->remote_port};
    return peers_call(origin->services->peers, exchange->arena, &cell_signature, &request, FORWARD_TIME, out);
}

static void relay_reply(HttpExchange *exchange, HttpReply reply)
{
    const Headers own = exchange->reply_headers;
    for (size_t i = 0; i < reply.header_count; i++) {
        const Str name = str_lower(exchange->arena, reply.headers[i].name);
        if (is_relayed(name) && headers_get(own, name.ptr).len == 0)
            headers_add(exchange->arena, &exchange->reply_headers, name, reply.headers[i].value);
    }
    exchange->status = reply.status;
    exchange->reply_body = reply.body;
}

/* Whether a retry may get a better answer, and is safe: at worst it spends a token's use twice. */
static bool is_worth_repeating(const Dispatch *dispatch, Result sent, int status)
{
    const Operation operation = dispatch->parsed.operation;
    const bool is_read = !operation_has_body(operation) && operation != OP_DELETE;
    if (failed(sent))
        return sent.kind == ERR_NOT_ACTIVE || (sent.kind == ERR_UNAVAILABLE && is_read);
    /* While a namespace is handed over, each side points at the other for a moment. */
    const bool is_being_handed_over = dispatch->attempt->remote_tree->transfer.len > 0;
    const bool is_down = status >= STATUS_BAD_GATEWAY && status <= STATUS_GATEWAY_TIMEOUT;
    return is_being_handed_over && (status == STATUS_MISDIRECTED || (is_down && is_read));
}

static RESULT forward(Dispatch *dispatch, int64_t cell, bool *is_answered)
{
    HttpExchange *exchange = dispatch->exchange;
    const PeerConfig *peer = config_find_peer(&exchange->origin.services->config->cells, cell);
    HttpReply reply = {.status = STATUS_MISDIRECTED};
    if (!cell_signature_has_passed(&dispatch->cell_signature, cell) &&
        json_count(dispatch->cell_signature.via) < PEERS_MAX_HOPS) {
        ENSURE(peer != NULL, ERR_UNAVAILABLE, "the namespace is in cell %lld, which has no \"cell\" block here",
               (long long)cell);
        const Result sent = send_to_cell(dispatch, peer, &reply);
        if (is_worth_repeating(dispatch, sent, reply.status) && clock_monotonic() < dispatch->started + CUT_OVER_WAIT) {
            clock_sleep(RETRY_PAUSE);
            return OK;
        }
        GUARD(sent.kind == ERR_NOT_ACTIVE ? (Result){ERR_UNAVAILABLE} : sent);
    }
    ENSURE(reply.location.len == 0, ERR_UNAVAILABLE, "cell %lld answered with a redirect", (long long)cell);
    *is_answered = true;
    if (reply.status != STATUS_MISDIRECTED)
        relay_reply(exchange, reply);
    else
        exchange_refuse(exchange, dispatch->cell_signature.peer != NULL ? STATUS_MISDIRECTED : STATUS_LOOP,
                        "the cells' pointers for this namespace form a loop, or too long a chain");
    return OK;
}

static RESULT wait_or_forward(Dispatch *dispatch, bool *is_answered)
{
    const Attempt *attempt = dispatch->attempt;
    if (attempt->remote_tree != NULL)
        return forward(dispatch, namespace_cell(attempt->remote_tree), is_answered);
    const Namespace *paused = journal_paused_namespace(attempt->request.txn);
    ENSURE(paused != NULL, ERR_UNAVAILABLE, "%s", error_message());
    return await_end_of_pause(dispatch, paused);
}

Result cell_routing_wait_or_forward(Dispatch *dispatch, bool *is_answered)
{
    static atomic_uint waiting;
    const Result result = ++waiting <= MAX_WAITING_REQUESTS
                              ? wait_or_forward(dispatch, is_answered)
                              : FAIL(ERR_UNAVAILABLE, "too many requests are waiting for other cells");
    waiting--;
    return result;
}
