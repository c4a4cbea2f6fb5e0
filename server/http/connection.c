#include "server/http/connection.h"

#include <fcntl.h>
#include <h2o/http2.h>

#include "server/http/framing_filter.h"

#define TLS_HANDSHAKE_RECORD 0x16
/* So that a browser can show the start of a page, h2o cuts what it sends into small TLS records until it has written
 * this much. Our clients need the whole reply, and each record costs both sides. */
#define H2O_SMALL_RECORDS_UNTIL ((size_t)200 * 1024)
#define LINGER_TIMEOUT (5 * SECOND)
#define AT_CAPACITY_IDLE_TIMEOUT SECOND
/* While draining: the time for a new connection to send its request, and for any to finish sending or receiving. */
#define DRAIN_FIRST_REQUEST_TIMEOUT SECOND
#define DRAIN_TIMEOUT (10 * SECOND)

static void close_socket(h2o_socket_t *socket, UNUSED const char *error)
{
    h2o_socket_close(socket);
}

static void discard_input(h2o_socket_t *socket, const char *error)
{
    h2o_buffer_consume(&socket->input, socket->input->size);
    if (error != NULL)
        h2o_socket_close(socket);
}

static void on_closed(void *data);

static void watch_socket(Connection *connection, int flags)
{
    connection->socket = h2o_evloop_socket_create(connection->loop_listener->loop->events, connection->fd, flags);
    connection->socket->on_close.cb = on_closed;
    connection->socket->on_close.data = connection;
    connection->since = clock_monotonic();
}

static void on_closed(void *data)
{
    Connection *connection = data;
    Loop *loop = connection->loop_listener->loop;
    if (loop->in_h2o == connection)
        loop->in_h2o = NULL;
    if (connection->lingering_fd >= 0) {
        connection->fd = connection->lingering_fd;
        connection->lingering_fd = -1;
        connection->is_lingering = true;
        shutdown(connection->fd, SHUT_WR);
        watch_socket(connection, 0);
        h2o_socket_read_start(connection->socket, discard_input);
        return;
    }
    h2o_linklist_unlink(&connection->link);
    atomic_fetch_sub(&loop->connection_count, 1);
    free(connection);
}

void connection_linger(Connection *connection)
{
    if (connection->lingering_fd < 0)
        connection->lingering_fd = fcntl(connection->fd, F_DUPFD_CLOEXEC, 0);
}

static void start_http(Connection *connection)
{
    h2o_context_t *context = &connection->loop_listener->context;
    h2o_accept_ctx_t accepting = {.ctx = context, .hosts = context->globalconf->hosts};
    const struct timeval now = *h2o_get_timestamp(context, NULL, NULL);
    const h2o_iovec_t protocol =
        connection->socket->ssl != NULL ? h2o_socket_ssl_get_selected_protocol(connection->socket) : (h2o_iovec_t){0};
    if (h2o_memis(protocol.base, protocol.len, H2O_STRLIT("h2")))
        h2o_http2_accept(&accepting, connection->socket, now);
    else
        framing_filter_start(connection, &accepting, now);
}

static void on_handshake(h2o_socket_t *socket, const char *error)
{
    Connection *connection = socket->on_close.data;
    if (error == NULL) {
        socket->bytes_written += H2O_SMALL_RECORDS_UNTIL;
        start_http(connection);
        return;
    }
    log_info("listener", "the TLS handshake with %s failed: %s", connection->peer.address, error);
    h2o_socket_close(socket);
}

/* After an alert OpenSSL reads no more. h2o takes that for a pause, and would keep all that still arrives. */
static void on_tls_event(const SSL *ssl, int event, UNUSED int value)
{
    if (event != SSL_CB_READ_ALERT)
        return;
    const h2o_socket_t *socket = BIO_get_data(SSL_get_rbio(ssl));
    Connection *connection = socket->on_close.data;
    connection->has_had_alert = true;
    shutdown(connection->fd, SHUT_RD);
}

void connection_watch_tls(SSL_CTX *context)
{
    SSL_CTX_set_info_callback(context, on_tls_event);
}

static void on_first_tls_bytes(h2o_socket_t *socket, const char *error)
{
    Connection *connection = socket->on_close.data;
    if (error != NULL || socket->input->size == 0) {
        discard_input(socket, error);
    } else if (socket->input->bytes[0] == TLS_HANDSHAKE_RECORD) {
        SCOPED(SSL_CTX_free) SSL_CTX *context = tls_context(connection->loop_listener->listener->tls);
        h2o_socket_ssl_handshake(socket, context, NULL, on_handshake);
    } else {
        h2o_iovec_t reply = {
            H2O_STRLIT("HTTP/1.0 400 Bad Request\r\n\r\nClient sent an HTTP request to an HTTPS server.\n")};
        connection_linger(connection);
        h2o_socket_read_stop(socket);
        h2o_socket_write(socket, &reply, 1, close_socket);
    }
}

static void on_arrival(LoopMessage *message)
{
    Connection *connection = H2O_STRUCT_FROM_MEMBER(Connection, arrival, message);
    h2o_linklist_insert(&connection->loop_listener->loop->connections, &connection->link);
    watch_socket(connection, H2O_SOCKET_FLAG_IS_ACCEPTED_CONNECTION);
    connection->reading_since = connection->since;
    if (connection->loop_listener->listener->tls != NULL)
        h2o_socket_read_start(connection->socket, on_first_tls_bytes);
    else
        start_http(connection);
}

void connection_adopt(LoopListener *loop_listener, int fd, const struct sockaddr_storage *peer)
{
    Connection *connection = malloc(sizeof(Connection));
    if (connection == NULL) {
        close(fd);
        return;
    }
    *connection = (Connection){
        .arrival.deliver = on_arrival,
        .loop_listener = loop_listener,
        .fd = fd,
        .peer = client_address_of(peer),
        .lingering_fd = -1,
    };
    atomic_fetch_add(&loop_listener->loop->connection_count, 1);
    loop_send(loop_listener->loop, &connection->arrival);
}

Connection *connection_of(const h2o_req_t *request)
{
    return request->conn->callbacks->get_socket(request->conn)->on_close.data;
}

static bool has_whole_head(const h2o_buffer_t *input)
{
    const Str text = {input->bytes, input->size};
    return str_find(text, STR("\n\r\n")) != STR_NOT_FOUND || str_find(text, STR("\n\n")) != STR_NOT_FOUND;
}

static bool is_overdue(const Connection *connection, Duration now)
{
    const Loop *loop = connection->loop_listener->loop;
    const ListenerConfig *config = connection->loop_listener->listener->config;
    const Duration quiet = now - connection->since;
    if (connection->is_lingering)
        return quiet > LINGER_TIMEOUT;
    if (loop->draining_since != 0 && now - loop->draining_since > DRAIN_TIMEOUT && quiet > SECOND)
        return true;
    if (h2o_socket_is_writing(connection->socket))
        return quiet > config->write_timeout;
    if (connection->has_had_alert)
        return true;
    if (connection->reading_since == 0)
        return quiet > config->idle_timeout;
    const Duration reading = now - connection->reading_since;
    return reading > config->read_timeout ||
           (reading > config->read_header_timeout && !has_whole_head(connection->socket->input));
}

static bool should_close_early(const Connection *connection, Duration now)
{
    Loop *loop = connection->loop_listener->loop;
    const Duration quiet = now - connection->since;
    if (connection->socket->input->size > 0 || h2o_socket_is_writing(connection->socket))
        return false;
    if (loop->draining_since != 0)
        return (connection->has_had_request && !connection->is_lingering) || quiet > DRAIN_FIRST_REQUEST_TIMEOUT;
    return quiet > AT_CAPACITY_IDLE_TIMEOUT && atomic_load(&loop->server->is_at_capacity);
}

/* A socket that is shut down reads as closed, so h2o ends the connection in its own way, whatever its state. */
void connections_sweep(Loop *loop, Duration now)
{
    for (h2o_linklist_t *link = loop->connections.next; link != &loop->connections; link = link->next) {
        Connection *connection = H2O_STRUCT_FROM_MEMBER(Connection, link, link);
        if (connection->awaited_answers > 0)
            continue;
        h2o_socket_t *socket = connection->socket;
        if (connection->reading_since == 0 && socket->input->size > 0 && h2o_socket_is_reading(socket))
            connection->reading_since = now;
        if (is_overdue(connection, now))
            shutdown(connection->fd, SHUT_RDWR);
        else if (should_close_early(connection, now))
            shutdown(connection->fd, SHUT_RD); /* a request that has just arrived is still answered */
    }
}
