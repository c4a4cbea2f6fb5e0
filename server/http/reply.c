#include "server/http/reply.h"

#include "base/crypto/crypto.h"
#include "base/metrics.h"
#include "server/http/framing_filter.h"

#define SMALL_BODY 16384
#define BEFORE_MESSAGE "{\"errors\":[\""
#define AFTER_MESSAGE "\"]}\n"

DEFINE_METRIC(shed_metric, METRIC_COUNTER, "core.requests_shed")

static const struct {
    int status;
    const char *text;
} REASONS[] = {
    {200, "OK"},
    {202, "Accepted"},
    {204, "No Content"},
    {301, "Moved Permanently"},
    {302, "Found"},
    {307, "Temporary Redirect"},
    {400, "Bad Request"},
    {403, "Forbidden"},
    {404, "Not Found"},
    {405, "Method Not Allowed"},
    {412, "Precondition Failed"},
    {413, "Request Entity Too Large"},
    {414, "Request URI Too Long"},
    {415, "Unsupported Media Type"},
    {417, "Expectation Failed"},
    {429, "Too Many Requests"},
    {500, "Internal Server Error"},
    {501, "Not Implemented"},
    {503, "Service Unavailable"},
    {504, "Gateway Timeout"},
};

static const char *reason_for(int status)
{
    for (size_t i = 0; i < COUNT_OF(REASONS); i++)
        if (REASONS[i].status == status)
            return REASONS[i].text;
    return "Status";
}

/* The name is sent in its customary capitals. Control characters in the value become spaces, so it cannot start a new
 * line. */
static void add_header(h2o_req_t *request, Str name, Str value)
{
    char *capitalised = h2o_mem_alloc_pool(&request->pool, name.len + value.len);
    for (size_t i = 0; i < name.len; i++)
        capitalised[i] = (char)(i == 0 || name.ptr[i - 1] == '-' ? h2o_toupper(name.ptr[i]) : name.ptr[i]);
    char *line = capitalised + name.len;
    for (size_t i = 0; i < value.len; i++)
        line[i] = (char)((unsigned char)value.ptr[i] < ' ' || value.ptr[i] == 0x7f ? ' ' : value.ptr[i]);
    h2o_add_header_by_str(&request->pool, &request->res.headers, name.ptr, name.len, 1, capitalised, line, value.len);
}

/* The listener's header of this name for this status, or NULL: one for "404" comes before "4xx" and "default". */
static const CustomHeader *custom_header(const ListenerConfig *listener, Str name, int status)
{
    const CustomHeader *best = NULL;
    for (size_t i = 0; i < listener->header_count; i++) {
        const CustomHeader *header = &listener->headers[i];
        if (status >= header->first_status && status < header->first_status + header->status_count &&
            str_eq(header->name, name) && (best == NULL || header->status_count <= best->status_count))
            best = header;
    }
    return best;
}

static void add_headers(h2o_req_t *request, const HttpExchange *exchange)
{
    const ListenerConfig *listener = exchange->origin.listener;
    const Headers own = exchange->reply_headers;
    for (size_t i = 0; i < own.count; i++)
        if (custom_header(listener, own.items[i].name, exchange->status) == NULL)
            add_header(request, own.items[i].name, own.items[i].value);
    for (size_t i = 0; i < listener->header_count; i++) {
        const CustomHeader *header = &listener->headers[i];
        if (custom_header(listener, header->name, exchange->status) == header)
            add_header(request, header->name, header->value);
    }
}

static void set_status(h2o_req_t *request, int status)
{
    request->res.status = status;
    request->res.reason = reason_for(status);
    if (request->version < 0x200 && atomic_load(&connection_of(request)->loop_listener->loop->server->is_stopping))
        request->http1_is_persistent = 0;
}

static bool is_head(const h2o_req_t *request)
{
    return h2o_memis(request->input.method.base, request->input.method.len, H2O_STRLIT("HEAD"));
}

/* h2o puts a body that it pulls in one buffer with the head, and so in one TLS record. */
typedef struct {
    h2o_generator_t generator;
    Str body;
    char *copy;
} SmallBody;

static h2o_send_state_t copy_small_body(h2o_generator_t *generator, UNUSED h2o_req_t *request, h2o_iovec_t *space)
{
    SmallBody *small = (SmallBody *)generator;
    if (space->len < small->body.len) {
        space->len = 0;
        return H2O_SEND_STATE_IN_PROGRESS;
    }
    small->copy = memcpy(space->base, small->body.ptr, small->body.len);
    space->len = small->body.len;
    return H2O_SEND_STATE_FINAL;
}

static void wipe_small_body(void *shared)
{
    const SmallBody *small = shared;
    if (small->copy != NULL)
        crypto_wipe(small->copy, small->body.len);
}

static void send_body(h2o_req_t *request, Str body)
{
    static h2o_generator_t whole_at_once;
    Connection *connection = request->version < 0x200 ? connection_of(request) : NULL;
    const int status = request->res.status;
    const bool may_have_body = status >= 200 && status != 204 && status != 304;
    if (may_have_body)
        request->res.content_length = body.len;
    const bool has_body = may_have_body && body.len > 0 && !is_head(request);

    if (has_body && body.len <= SMALL_BODY && request->version < 0x200) {
        SmallBody *small = h2o_mem_alloc_shared(&request->pool, sizeof(SmallBody), wipe_small_body);
        *small = (SmallBody){.body = body};
        h2o_start_response(request, &small->generator);
        request->_ostr_top->start_pull(request->_ostr_top, copy_small_body);
    } else {
        h2o_iovec_t bytes = h2o_iovec_init(body.ptr, body.len);
        h2o_start_response(request, &whole_at_once);
        h2o_send(request, &bytes, has_body, H2O_SEND_STATE_FINAL);
    }
    if (connection != NULL)
        framing_filter_follow_reply(connection);
}

void reply_send(h2o_req_t *request, const HttpExchange *exchange)
{
    set_status(request, exchange->status);
    add_headers(request, exchange);
    send_body(request, exchange->reply_body);
}

static Str error_body(h2o_req_t *request, const char *message)
{
    const Str text = str_of(message);
    const h2o_iovec_t body = h2o_concat(&request->pool, h2o_iovec_init(H2O_STRLIT(BEFORE_MESSAGE)),
                                        h2o_iovec_init(text.ptr, text.len), h2o_iovec_init(H2O_STRLIT(AFTER_MESSAGE)));
    return (Str){body.base, body.len};
}

static void set_error_head(h2o_req_t *request, int status)
{
    set_status(request, status);
    add_header(request, STR("content-type"), STR("application/json"));
    if (status == 503)
        add_header(request, STR("retry-after"), STR("1"));
}

void reply_send_error(h2o_req_t *request, int status, const char *message)
{
    set_error_head(request, status);
    send_body(request, error_body(request, message));
}

void reply_count_shed(void)
{
    metric_add(shed_metric, 1);
}

void reply_shed(h2o_req_t *request)
{
    reply_count_shed();
    connection_of(request)->since = clock_monotonic();
    reply_send_error(request, 503, "too many requests are waiting");
}

size_t reply_format_error(char *space, size_t size, int status, const char *message)
{
    const int length = snprintf(space, size,
                                "HTTP/1.1 %d %s\r\nConnection: close\r\n%sContent-Type: application/json\r\n"
                                "Content-Length: %zu\r\n\r\n" BEFORE_MESSAGE "%s" AFTER_MESSAGE,
                                status, reason_for(status), status == 503 ? "Retry-After: 1\r\n" : "",
                                strlen(BEFORE_MESSAGE AFTER_MESSAGE) + strlen(message), message);
    return length > 0 && (size_t)length < size ? (size_t)length : 0;
}

typedef struct {
    h2o_ostream_t stream;
    Str body;
} Refusal;

static void send_refusal(h2o_ostream_t *stream, h2o_req_t *request, UNUSED h2o_iovec_t *original, UNUSED size_t count,
                         h2o_send_state_t state)
{
    const Refusal *refusal = (const Refusal *)stream;
    h2o_iovec_t body = h2o_iovec_init(refusal->body.ptr, refusal->body.len);
    h2o_ostream_send_next(stream, request, &body, !is_head(request), state);
}

static void rewrite_refusal(UNUSED h2o_filter_t *filter, h2o_req_t *request, h2o_ostream_t **slot)
{
    const int status = request->res.status;
    const char *message = status == 413 ? BODY_TOO_LARGE : "the request is malformed";
    Refusal *refusal = (Refusal *)h2o_add_ostream(request, sizeof(Refusal), slot);
    refusal->stream.do_send = send_refusal;
    refusal->body = error_body(request, message);
    request->res.content_length = refusal->body.len;
    request->res.headers.size = 0;
    set_error_head(request, status);

    Connection *connection = connection_of(request);
    connection->since = clock_monotonic();
    connection_linger(connection);
    h2o_setup_next_ostream(request, &refusal->stream.next);
}

void reply_register_refusals(h2o_pathconf_t *path)
{
    h2o_create_filter(path, sizeof(h2o_filter_t))->on_setup_ostream = rewrite_refusal;
}
