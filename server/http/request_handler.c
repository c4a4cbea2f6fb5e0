#include "server/http/request_handler.h"

#include "base/crypto/crypto.h"
#include "server/http/console.h"
#include "server/http/framing_filter.h"
#include "server/http/reply.h"

#define USUAL_ARENA_SIZE ((size_t)56 * 1024)

/* A request that has not been answered yet. It lives in its exchange's arena and borrows nothing from h2o, because the
 * client may disconnect while a worker has it. */
typedef struct {
    HttpExchange exchange;
    Loop *loop;
    h2o_req_t *request;     /* NULL once h2o has freed it, or it has timed out */
    Connection *connection; /* NULL unless the connection still waits for the reply */
    struct RequestLink *request_link;
    bool is_off_loop; /* other threads own the exchange */
    atomic_bool has_timed_out;
    Job job;
    LoopMessage completion;
    h2o_linklist_t link; /* in its LoopListener's list */
    Duration pending_since;
} PendingRequest;

/* Allocated in the h2o request's pool, so that on_request_gone runs when h2o frees the request. */
typedef struct RequestLink {
    PendingRequest *pending;
} RequestLink;

static void stop_waiting(PendingRequest *pending)
{
    if (h2o_linklist_is_linked(&pending->link))
        h2o_linklist_unlink(&pending->link);
    if (pending->connection == NULL)
        return;
    pending->connection->awaited_answers--;
    pending->connection->since = clock_monotonic();
    pending->connection = NULL;
}

static void on_request_gone(void *request_link)
{
    PendingRequest *pending = ((RequestLink *)request_link)->pending;
    if (pending == NULL)
        return;
    stop_waiting(pending);
    pending->request = NULL;
    if (!pending->is_off_loop)
        arena_free(pending->exchange.arena);
}

static void answer(PendingRequest *pending)
{
    stop_waiting(pending);
    reply_send(pending->request, &pending->exchange);
}

static void on_completion(LoopMessage *message)
{
    PendingRequest *pending = H2O_STRUCT_FROM_MEMBER(PendingRequest, completion, message);
    pending->is_off_loop = false;
    pending->loop->pending_count--;
    if (pending->request != NULL)
        answer(pending);
    else
        arena_free(pending->exchange.arena);
}

static void time_out(PendingRequest *pending)
{
    atomic_store(&pending->has_timed_out, true);
    pending->request_link->pending = NULL;
    stop_waiting(pending);
    reply_send_error(TAKE(pending->request), 504, "the request took longer than max_request_duration");
}

void pending_requests_sweep(LoopListener *loop_listener, Duration now)
{
    const Duration own = loop_listener->listener->config->max_request_duration;
    const Duration allowed =
        own != 0 ? own : loop_listener->loop->server->services->config->default_max_request_duration;
    while (!h2o_linklist_is_empty(&loop_listener->pending_requests)) {
        PendingRequest *oldest = H2O_STRUCT_FROM_MEMBER(PendingRequest, link, loop_listener->pending_requests.next);
        if (now - oldest->pending_since < allowed)
            break;
        time_out(oldest);
    }
}

static void return_to_loop(HttpExchange *exchange)
{
    PendingRequest *pending = H2O_STRUCT_FROM_MEMBER(PendingRequest, exchange, exchange);
    loop_send(pending->loop, &pending->completion);
}

static void run_on_worker(Job *job)
{
    PendingRequest *pending = H2O_STRUCT_FROM_MEMBER(PendingRequest, job, job);
    if (atomic_load(&pending->has_timed_out) || pipeline_serve(&pending->exchange, true) != EXCHANGE_PENDING)
        return_to_loop(&pending->exchange);
}

static void serve(PendingRequest *pending, LoopListener *loop_listener)
{
    const bool is_for_console = pending->exchange.origin.services->config->has_ui && console_answer(&pending->exchange);
    const ExchangeState state = is_for_console ? EXCHANGE_ANSWERED : pipeline_serve(&pending->exchange, false);
    if (state == EXCHANGE_ANSWERED) {
        answer(pending);
    } else if (state == EXCHANGE_NEEDS_WORKER &&
               failed(workers_submit(pending->loop->server->workers, &pending->job))) {
        stop_waiting(pending);
        reply_shed(pending->request);
    } else {
        pending->is_off_loop = true;
        pending->loop->pending_count++;
        pending->pending_since = clock_monotonic();
        h2o_linklist_insert(&loop_listener->pending_requests, &pending->link);
    }
}

static Str copy(Arena *arena, h2o_iovec_t bytes)
{
    return str_copy(arena, (Str){bytes.base, bytes.len});
}

/* The absolute form "https://host/path", which clients send to proxies, means "/path". */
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

/* HTTP/2 shares header values between requests, so those are not wiped. */
static void wipe_request(h2o_req_t *request, Str head)
{
    if (request->entity.len > 0)
        crypto_wipe(request->entity.base, request->entity.len);
    crypto_wipe((char *)head.ptr, head.len);
    for (size_t i = 0; request->version < 0x200 && i < request->headers.size; i++)
        crypto_wipe(request->headers.entries[i].value.base, request->headers.entries[i].value.len);
}

static RESULT restrict_to_metrics(HttpExchange *exchange)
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

static RESULT read_request(PendingRequest *pending)
{
    HttpExchange *exchange = &pending->exchange;
    ENSURE(pending->request->entity.len <= exchange->origin.listener->max_request_size, ERR_TOO_LARGE, BODY_TOO_LARGE);
    GUARD(copy_request(pending->request, exchange));
    GUARD(restrict_to_metrics(exchange));
    return client_address_apply_forwarding(exchange->arena, &exchange->origin);
}

static PendingRequest *pending_request_new(h2o_req_t *request, Connection *connection)
{
    SCOPED(arena_free) Arena *arena = arena_new(USUAL_ARENA_SIZE);
    PendingRequest *pending = arena != NULL ? ARENA_NEW(arena, PendingRequest) : NULL;
    if (pending == NULL)
        return NULL;
    pending->loop = connection->loop_listener->loop;
    pending->exchange.origin = (Origin){
        .services = pending->loop->server->services,
        .listener = connection->loop_listener->listener->config,
        .remote_address = str_copy(arena, str_of(connection->peer.address)),
        .remote_port = connection->peer.port,
    };
    pending->exchange.arena = TAKE(arena);
    pending->exchange.on_answered = return_to_loop;
    pending->job.run = run_on_worker;
    pending->completion.deliver = on_completion;

    pending->request = request;
    pending->request_link = h2o_mem_alloc_shared(&request->pool, sizeof(RequestLink), on_request_gone);
    pending->request_link->pending = pending;
    pending->connection = connection;
    connection->awaited_answers++;
    return pending;
}

static int on_request(UNUSED h2o_handler_t *handler, h2o_req_t *request)
{
    Connection *connection = connection_of(request);
    connection->has_had_request = true;
    connection->reading_since = 0;

    const Str head = head_of(request, connection);
    const Str target = {request->input.path.base, request->input.path.len};
    if (!framing_filter_admit(connection, request)) {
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
    PendingRequest *pending = pending_request_new(request, connection);
    const Result read = pending != NULL ? read_request(pending) : OUT_OF_MEMORY;
    wipe_request(request, head);
    if (!failed(read)) {
        serve(pending, connection->loop_listener);
        return 0;
    }
    if (pending != NULL)
        stop_waiting(pending);
    request->http1_is_persistent = 0;
    reply_send_error(request, status_of_refusal(read.kind), error_message());
    return 0;
}

void request_handler_register(h2o_pathconf_t *path)
{
    h2o_create_handler(path, sizeof(h2o_handler_t))->on_req = on_request;
}
