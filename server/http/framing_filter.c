#include "server/http/framing_filter.h"

#include <h2o/http1.h>

#include "base/crypto/crypto.h"
#include "base/http1/syntax.h"
#include "server/http/reply.h"

static void on_read(h2o_socket_t *socket, const char *error);
static void on_written(h2o_socket_t *socket, const char *error);

static void take_callbacks(Connection *connection)
{
    Intake *intake = &connection->intake;
    h2o_socket_t *socket = connection->socket;
    if (!intake->is_checking)
        return;
    intake->checked = socket->input->size;
    if (h2o_socket_is_reading(socket) && socket->_cb.read != on_read) {
        intake->reader = socket->_cb.read;
        socket->_cb.read = on_read;
    }
    if (h2o_socket_is_writing(socket) && socket->_cb.write != on_written) {
        intake->writer = socket->_cb.write;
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
    const Framing *framing = &connection->intake.framing;
    if (connection->intake.is_checking && framing->state == FRAMING_FAULTY &&
        h2o_socket_is_reading(connection->socket) && !h2o_socket_is_writing(connection->socket))
        intake_refuse(connection, framing->status, framing->fault);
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
    Intake *intake = &connection->intake;
    h2o_buffer_t *input = connection->socket->input;
    if (!intake->is_checking || input->size == intake->checked)
        return;
    const size_t valid = framing_check(&intake->framing, input->bytes, intake->checked, input->size);
    if (valid < input->size)
        crypto_wipe(input->bytes + valid, input->size - valid);
    input->size = valid;
    intake->is_checking = intake->framing.state != FRAMING_HTTP2;
}

static void on_read(h2o_socket_t *socket, const char *error)
{
    Connection *connection = socket->on_close.data;
    check_input(connection);
    call_h2o(connection, connection->intake.reader, error);
}

static void on_written(h2o_socket_t *socket, const char *error)
{
    Connection *connection = socket->on_close.data;
    call_h2o(connection, connection->intake.writer, error);
}

void intake_start(Connection *connection, h2o_accept_ctx_t *accepting, struct timeval now)
{
    Loop *loop = connection->loop_listener->loop;
    connection->intake.is_checking = true;
    connection->intake.framing.allows_http2 = connection->loop_listener->port->config->http2;
    check_input(connection); /* what came with the end of a TLS handshake */
    loop->in_h2o = connection;
    h2o_http1_accept(accepting, connection->socket, now);
    after_h2o(loop);
}

void intake_follow_reply(Connection *connection)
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

bool intake_admit(Connection *connection, h2o_req_t *request)
{
    Intake *intake = &connection->intake;
    if (request->version >= 0x200) {
        intake->is_checking = false;
        return true;
    }
    request->http1_is_persistent = is_persistent(request) ? 1 : 0;
    return ++intake->admitted <= intake->framing.whole_requests;
}

/* Told that reading has failed, h2o ends the connection in its own way. */
static void on_refusal_sent(h2o_socket_t *socket, UNUSED const char *error)
{
    const Connection *connection = socket->on_close.data;
    connection->intake.reader(socket, h2o_socket_error_closed);
}

void intake_refuse(Connection *connection, int status, const char *message)
{
    h2o_socket_t *socket = connection->socket;
    connection->since = clock_monotonic();
    h2o_socket_read_stop(socket);
    if (socket->input->size > 0)
        crypto_wipe(socket->input->bytes, socket->input->size);
    h2o_buffer_dispose(&socket->input);
    h2o_buffer_init(&socket->input, &h2o_socket_buffer_prototype);
    connection_linger(connection);
    Intake *intake = &connection->intake;
    const size_t length = reply_format_error(intake->refusal, sizeof(intake->refusal), status, message);
    h2o_iovec_t reply = h2o_iovec_init(intake->refusal, length);
    h2o_socket_write(socket, &reply, 1, on_refusal_sent);
}
