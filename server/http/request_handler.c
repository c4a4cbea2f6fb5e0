#include "server/http/request_handler.h"

#include "base/crypto/crypto.h"
#include "server/http/console.h"
#include "server/http/framing_filter.h"
#include "server/http/reply.h"

#define USUAL_ARENA_SIZE ((size_t)56 * 1024)

/* It lives in its exchange's arena, and borrows nothing from h2o: the client may leave while it is away. */
typedef struct {
    HttpExchange exchange;
    Loop *loop;
    h2o_req_t *request;     /* NULL once it is gone, or was answered without waiting for this call */
    Connection *connection; /* NULL unless the connection waits for this call */
    struct Tie *tie;
    bool is_away; /* other threads own the exchange */
    atomic_bool has_timed_out;
    Job job;
    LoopMessage homecoming;
    h2o_linklist_t link; /* in its entrance's list */
    Duration left_at;
} PendingRequest;

/* In the request's pool, whose end it reports. */
typedef struct Tie {
    PendingRequest *call;
} Tie;

static void stop_waiting(PendingRequest *call)
{
    if (h2o_linklist_is_linked(&call->link))
        h2o_linklist_unlink(&call->link);
    if (call->connection == NULL)
        return;
    call->connection->awaited_answers--;
    call->connection->since = clock_monotonic();
    call->connection = NULL;
}

static void on_request_gone(void *tie)
{
    PendingRequest *call = ((Tie *)tie)->call;
    if (call == NULL)
        return;
    stop_waiting(call);
    call->request = NULL;
    if (!call->is_away)
        arena_free(call->exchange.arena);
}

static void answer(PendingRequest *call)
{
    stop_waiting(call);
    reply_send(call->request, &call->exchange);
}

static void on_homecoming(LoopMessage *letter)
{
    PendingRequest *call = H2O_STRUCT_FROM_MEMBER(PendingRequest, homecoming, letter);
    call->is_away = false;
    call->loop->calls_away--;
    if (call->request != NULL)
        answer(call);
    else
        arena_free(call->exchange.arena);
}

static void time_out(PendingRequest *call)
{
    atomic_store(&call->has_timed_out, true);
    call->tie->call = NULL;
    stop_waiting(call);
    reply_send_error(TAKE(call->request), 504, "the request took longer than max_request_duration");
}

void pending_requests_sweep(LoopListener *loop_listener, Duration now)
{
    const Duration own = loop_listener->port->config->max_request_duration;
    const Duration allowed =
        own != 0 ? own : loop_listener->loop->service->services->config->default_max_request_duration;
    while (!h2o_linklist_is_empty(&loop_listener->calls)) {
        PendingRequest *oldest = H2O_STRUCT_FROM_MEMBER(PendingRequest, link, loop_listener->calls.next);
        if (now - oldest->left_at < allowed)
            break;
        time_out(oldest);
    }
}

static void send_home(HttpExchange *exchange)
{
    PendingRequest *call = H2O_STRUCT_FROM_MEMBER(PendingRequest, exchange, exchange);
    loop_send(call->loop, &call->homecoming);
}

static void run_on_worker(Job *job)
{
    PendingRequest *call = H2O_STRUCT_FROM_MEMBER(PendingRequest, job, job);
    if (atomic_load(&call->has_timed_out) || pipeline_serve(&call->exchange, true) != EXCHANGE_PENDING)
        send_home(&call->exchange);
}

static void serve(PendingRequest *call, LoopListener *loop_listener)
{
    const bool is_for_console = call->exchange.origin.services->config->has_ui && console_answer(&call->exchange);
    const ExchangeState state = is_for_console ? EXCHANGE_ANSWERED : pipeline_serve(&call->exchange, false);
    if (state == EXCHANGE_ANSWERED) {
        answer(call);
    } else if (state == EXCHANGE_NEEDS_WORKER && failed(workers_submit(call->loop->service->workers, &call->job))) {
        stop_waiting(call);
        reply_shed(call->request);
    } else {
        call->is_away = true;
        call->loop->calls_away++;
        call->left_at = clock_monotonic();
        h2o_linklist_insert(&loop_listener->calls, &call->link);
    }
}

static Str copy(Arena *arena, h2o_iovec_t bytes)
{
    return str_copy(arena, (Str){bytes.base, bytes.len});
}

/* "https://host/path", as a proxy is asked, means "/path". */
static Str without_authority(Str target)
{
    if (!str_starts(target, STR("http://")) && !str_starts(target, STR("https://")))
        return target;
    const Str rest = str_from(target, str_find_byte(target, '/') + 2);
    return str_from(rest, str_find_byte(rest, '/'));
}

static RESULT copy_request(const h2o_req_t *request, HttpExchange *exchange)
{
    Arena *arena = exchange->arena;
    exchange->method = copy(arena, request->input.method);
    exchange->target = without_authority(copy(arena, request->input.path));
    exchange->body = copy(arena, request->entity);
    Header *headers = ARENA_ARRAY(arena, Header, request->headers.size);
    GUARD(arena_check(arena));
    for (size_t i = 0; i < request->headers.size; i++) {
        const h2o_header_t *header = &request->headers.entries[i];
        headers[i] = (Header){copy(arena, *header->name), str_trim(copy(arena, header->value))};
    }
    exchange->origin.headers = (Headers){headers, request->headers.size, request->headers.size};
    return arena_check(arena);
}

/* An HTTP/1 request with a body stays at the front of the socket's input. */
static Str head_of(const h2o_req_t *request, const Connection *connection)
{
    if (request->version >= 0x200 || request->entity.base == NULL)
        return STR_EMPTY;
    const char *start = connection->socket->input->bytes;
    return (Str){start, (size_t)(request->entity.base - start)};
}

/* HTTP/2 shares header values between requests, so those stay. */
static void wipe_request(h2o_req_t *request, Str head)
{
    if (request->entity.len > 0)
        crypto_wipe(request->entity.base, request->entity.len);
    crypto_wipe((char *)head.ptr, head.len);
    for (size_t i = 0; request->version < 0x200 && i < request->headers.size; i++)
        crypto_wipe(request->headers.entries[i].value.base, request->headers.entries[i].value.len);
}

static RESULT confine_to_metrics(HttpExchange *exchange)
{
    const Str allowed = exchange->origin.listener->metrics_only_path;
    if (allowed.len == 0)
        return OK;
    const Str path = str_slice(exchange->target, 0, str_find_byte(exchange->target, '?'));
    ENSURE(str_eq(path, allowed), ERR_NOT_FOUND, "this listener only serves the metrics endpoint");
    exchange->target = str_concat(exchange->arena, STR(METRICS_PATH), str_from(exchange->target, path.len));
    return OK;
}

static int status_of_refusal(ErrorKind kind)
{
    return kind == ERR_INVALID ? 400 : kind == ERR_NOT_FOUND ? 404 : kind == ERR_TOO_LARGE ? 413 : 503;
}

static RESULT read_request(PendingRequest *call)
{
    HttpExchange *exchange = &call->exchange;
    ENSURE(call->request->entity.len <= exchange->origin.listener->max_request_size, ERR_TOO_LARGE, BODY_TOO_LARGE);
    GUARD(copy_request(call->request, exchange));
    GUARD(confine_to_metrics(exchange));
    return address_apply_forwarding(exchange->arena, &exchange->origin);
}

static PendingRequest *call_new(h2o_req_t *request, Connection *connection)
{
    SCOPED(arena_free) Arena *arena = arena_new(USUAL_ARENA_SIZE);
    PendingRequest *call = arena != NULL ? ARENA_NEW(arena, PendingRequest) : NULL;
    if (call == NULL)
        return NULL;
    call->loop = connection->loop_listener->loop;
    call->exchange.origin = (Origin){
        .services = call->loop->service->services,
        .listener = connection->loop_listener->port->config,
        .remote_address = str_copy(arena, str_of(connection->peer.address)),
        .remote_port = connection->peer.port,
    };
    call->exchange.arena = TAKE(arena);
    call->exchange.on_answered = send_home;
    call->job.run = run_on_worker;
    call->homecoming.deliver = on_homecoming;

    call->request = request;
    call->tie = h2o_mem_alloc_shared(&request->pool, sizeof(Tie), on_request_gone);
    call->tie->call = call;
    call->connection = connection;
    connection->awaited_answers++;
    return call;
}

static int on_request(UNUSED h2o_handler_t *handler, h2o_req_t *request)
{
    Connection *connection = connection_of(request);
    connection->has_had_request = true;
    connection->reading_since = 0;

    const Str head = head_of(request, connection);
    const Str target = {request->input.path.base, request->input.path.len};
    if (!intake_admit(connection, request)) {
        wipe_request(request, head);
        request->http1_is_persistent = 0;
        reply_send_error(request, 500, "the framing of the request was not checked");
        return 0;
    }
    if (shedder_refuses(&connection->loop_listener->loop->shedder, connection->fd, target)) {
        wipe_request(request, head);
        reply_shed(request);
        return 0;
    }
    PendingRequest *call = call_new(request, connection);
    const Result read = call != NULL ? read_request(call) : OUT_OF_MEMORY;
    wipe_request(request, head);
    if (!failed(read)) {
        serve(call, connection->loop_listener);
        return 0;
    }
    if (call != NULL)
        stop_waiting(call);
    request->http1_is_persistent = 0;
    reply_send_error(request, status_of_refusal(read.kind), error_message());
    return 0;
}

void request_handler_register(h2o_pathconf_t *path)
{
    h2o_create_handler(path, sizeof(h2o_handler_t))->on_req = on_request;
}
