#include "server/http/request_buffers.h"

#include "base/os/descriptor.h"
#include "server/http/framing_filter.h"
#include "server/http/reply.h"

/* Requests that fit in this much, as those of runners and Rails do, are neither counted nor refused. */
#define SMALL_BUFFER ((size_t)32 << 10)
/* With very many connections the interval grows, so that measuring takes about 1/50 of the time. */
#define SHARE_OF_TIME 50
#define STALL SECOND
#define LONGEST_PAUSE (100 * MILLISECOND)

/* Counts the capacity, not the contents: a buffer keeps its size for as long as one byte of a later request is in it.
 */
static size_t counted_size(const Connection *connection)
{
    const size_t capacity = connection->socket->input->capacity;
    return capacity > SMALL_BUFFER && !connection->is_cut_off ? capacity : 0;
}

static bool is_being_answered(const Connection *connection)
{
    return h2o_socket_is_writing(connection->socket);
}

static bool has_stalled(const Connection *connection)
{
    return is_being_answered(connection) &&
           descriptor_tcp_info(connection->fd).tcpi_last_data_sent * MILLISECOND > STALL;
}

static bool is_arriving(const Connection *connection)
{
    return h2o_socket_is_reading(connection->socket) && !is_being_answered(connection);
}

static void refuse(Connection *connection)
{
    if (is_being_answered(connection) ||
        connection->loop_listener->listener->config->http2) { /* a 503 cannot be sent here */
        connection->is_cut_off = true;
        shutdown(connection->fd, SHUT_RDWR);
        return;
    }
    reply_count_shed();
    framing_filter_refuse(connection, 503, "large requests have used up max_request_buffers");
}

static bool is_over_budget(const Listener *listener, size_t budgets)
{
    return atomic_load(&listener->buffered) / budgets > listener->config->max_request_buffers;
}

static bool is_any_over_budget(const Loop *loop, size_t budgets)
{
    for (size_t i = 0; i < loop->server->listener_count; i++)
        if (loop->loop_listeners[i].buffered > 0 && is_over_budget(loop->loop_listeners[i].listener, budgets))
            return true;
    return false;
}

/* Refuses the requests that `must_go` selects, while a listener holds more than `budgets` times its limit. A single
 * request is always let in, however small the limit. */
static void make_room(Loop *loop, size_t budgets, bool (*must_go)(const Connection *connection))
{
    if (!is_any_over_budget(loop, budgets))
        return;
    for (h2o_linklist_t *link = loop->connections.prev; link != &loop->connections; link = link->prev) {
        Connection *connection = H2O_STRUCT_FROM_MEMBER(Connection, link, link);
        Listener *listener = connection->loop_listener->listener;
        const size_t size = counted_size(connection);
        if (size == 0 || !is_over_budget(listener, budgets) || atomic_load(&listener->buffered) == size ||
            connection->awaited_answers > 0 || !must_go(connection))
            continue;
        connection->loop_listener->buffered -= size;
        atomic_fetch_sub(&listener->buffered, size);
        refuse(connection);
    }
}

void request_buffers_measure(Loop *loop, Duration now)
{
    for (h2o_linklist_t *link = loop->connections.next; link != &loop->connections; link = link->next) {
        Connection *connection = H2O_STRUCT_FROM_MEMBER(Connection, link, link);
        connection->loop_listener->measured += counted_size(connection);
    }
    loop->has_large_buffers = false;
    for (LoopListener *loop_listener = loop->loop_listeners;
         loop_listener < loop->loop_listeners + loop->server->listener_count; loop_listener++) {
        atomic_fetch_add(&loop_listener->listener->buffered, loop_listener->measured - loop_listener->buffered);
        loop->has_large_buffers |= loop_listener->measured > 0;
        loop_listener->buffered = loop_listener->measured;
        loop_listener->measured = 0;
    }
    const Duration pause = (clock_monotonic() - now) * SHARE_OF_TIME;
    loop->measuring_due = now + MEASURING_INTERVAL + (pause < LONGEST_PAUSE ? pause : LONGEST_PAUSE);
    make_room(loop, 1, has_stalled);
    make_room(loop, 1, is_arriving);
    make_room(loop, 2, is_being_answered); /* the last resort, for what came whole between two measurements */
}
