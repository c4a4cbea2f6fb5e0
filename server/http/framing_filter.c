#include "server/http/framing_filter.h"

#include <h2o/http1.h>

#include "base/crypto/crypto.h"
#include "base/http1/syntax.h"
#include "server/http/reply.h"

static void on_read(h2o_socket_t *socket, const char *error);
static void on_written(h2o_socket_t *socket, const char *error);

static void take_callbacks(Connection *connection)
{
    FramingFilter *filter = &connection->filter;
    h2o_socket_t *socket = connection->socket;
    if (!filter->is_checking)
        return;
    filter->checked = socket->input->size;
    if (h2o_socket_is_reading(socket) && socket->_cb.read != on_read) {
        filter->reader = socket->_cb.read;
        socket->_cb.read = on_read;
    }
    if (h2o_socket_is_writing(socket) && socket->_cb.write != on_written) {
        filter->writer = socket->_cb.write;
        socket->_cb.write = on_written;
    }
}

/* h2o may have closed the connection. If it wants more input, it has answered every request before a faulty one. */
static void after_h2o(Loop *loop)
{
    Connection *connection = TAKE(loop->in_h2o);
    if (connection == NULL)
        return;
    take_callbacks(connection);
    const Framing *framing = &connection->filter.framing;
    if (connection->filter.is_checking && framing->state == FRAMING_FAULTY &&
        h2o_socket_is_reading(connection->socket) && !h2o_socket_is_writing(connection->socket))
        framing_filter_refuse(connection, framing->status, framing->fault);
}

static void call_h2o(Connection *connection, h2o_socket_cb callback, const char *error)
{
    Loop *loop = connection->loop_listener->loop;
    loop->in_h2o = connection;
    callback(connection->socket, error);
    after_h2o(loop);
}

static void check_input(Connection *connection)
{
    FramingFilter *filter = &connection->filter;
    h2o_buffer_t *input = connection->socket->input;
    if (!filter->is_checking || input->size == filter->checked)
        return;
    const size_t valid = framing_check(&filter->framing, input->bytes, filter->checked, input->size);
    if (valid < input->size)
        crypto_wipe(input->bytes + valid, input->size - valid);
    input->size = valid;
    filter->is_checking = filter->framing.state != FRAMING_HTTP2;
}

static void on_read(h2o_socket_t *socket, const char *error)
{
    Connection *connection = socket->on_close.data;
    check_input(connection);
    call_h2o(connection, connection->filter.reader, error);
}

static void on_written(h2o_socket_t *socket, const char *error)
{
    Connection *connection = socket->on_close.data;
    call_h2o(connection, connection->filter.writer, error);
}

void framing_filter_start(Connection *connection, h2o_accept_ctx_t *accepting, struct timeval now)
{
    Loop *loop = connection->loop_listener->loop;
    connection->filter.is_checking = true;
    connection->filter.framing.allows_http2 = connection->loop_listener->listener->config->http2;
    check_input(connection); /* what came with the end of a TLS handshake */
    loop->in_h2o = connection;
    h2o_http1_accept(accepting, connection->socket, now);
    after_h2o(loop);
}

void framing_filter_follow_reply(Connection *connection)
{
    take_callbacks(connection);
}

/* h2o looks at the last Connection header alone, and closes unless that says keep-alive. */
static bool is_persistent(const h2o_req_t *request)
{
    bool stays_open = request->version >= 0x101;
    for (ssize_t at = -1; (at = h2o_find_header(&request->headers, H2O_TOKEN_CONNECTION, at)) != -1;) {
        const Str options = {request->headers.entries[at].value.base, request->headers.entries[at].value.len};
        if (list_has_token(options, STR("close")))
            return false;
        stays_open |= list_has_token(options, STR("keep-alive"));
    }
    return stays_open;
}

bool framing_filter_admit(Connection *connection, h2o_req_t *request)
{
    FramingFilter *filter = &connection->filter;
    if (request->version >= 0x200) {
        filter->is_checking = false;
        return true;
    }
    request->http1_is_persistent = is_persistent(request) ? 1 : 0;
    return ++filter->admitted <= filter->framing.whole_requests;
}

/* Told that reading has failed, h2o ends the connection in its own way. */
static void on_refusal_sent(h2o_socket_t *socket, UNUSED const char *error)
{
    const Connection *connection = socket->on_close.data;
    connection->filter.reader(socket, h2o_socket_error_closed);
}

void framing_filter_refuse(Connection *connection, int status, const char *message)
{
    h2o_socket_t *socket = connection->socket;
    connection->since = clock_monotonic();
    h2o_socket_read_stop(socket);
    if (socket->input->size > 0)
        crypto_wipe(socket->input->bytes, socket->input->size);
    h2o_buffer_dispose(&socket->input);
    h2o_buffer_init(&socket->input, &h2o_socket_buffer_prototype);
    connection_linger(connection);
    FramingFilter *filter = &connection->filter;
    const size_t length = reply_format_error(filter->refusal, sizeof(filter->refusal), status, message);
    h2o_iovec_t reply = h2o_iovec_init(filter->refusal, length);
    h2o_socket_write(socket, &reply, 1, on_refusal_sent);
}
