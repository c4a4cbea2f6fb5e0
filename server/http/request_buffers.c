#include "server/http/request_buffers.h"

#include "base/os/descriptor.h"
#include "server/http/framing_filter.h"
#include "server/http/reply.h"

/* Requests that fit in this much, as those of runners and Rails do, are neither counted nor refused. */
#define SMALL_BUFFER ((size_t)32 << 10)
/* With very many connections the interval grows, so that weighing takes about one part in so many of the time. */
#define SHARE_OF_TIME 50
#define STALL SECOND
#define LONGEST_PAUSE (100 * MILLISECOND)

/* Not its contents: a buffer keeps its size for as long as one byte of a later request is in it. */
static size_t weight_of(const Connection *connection)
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
    if (is_being_answered(connection) || connection->loop_listener->port->config->http2) { /* no 503 would fit in */
        connection->is_cut_off = true;
        shutdown(connection->fd, SHUT_RDWR);
        return;
    }
    reply_count_shed();
    intake_refuse(connection, 503, "large requests have used up max_request_buffers");
}

static bool is_over_budget(const Port *port, size_t budgets)
{
    return atomic_load(&port->buffered) / budgets > port->config->max_request_buffers;
}

static bool is_any_over_budget(const Loop *loop, size_t budgets)
{
    for (size_t i = 0; i < loop->service->port_count; i++)
        if (loop->loop_listeners[i].buffered > 0 && is_over_budget(loop->loop_listeners[i].port, budgets))
            return true;
    return false;
}

/* One request alone is always let in, however small the budget. */
static void make_room(Loop *loop, size_t budgets, bool (*must_go)(const Connection *connection))
{
    if (!is_any_over_budget(loop, budgets))
        return;
    for (h2o_linklist_t *link = loop->connections.prev; link != &loop->connections; link = link->prev) {
        Connection *connection = H2O_STRUCT_FROM_MEMBER(Connection, link, link);
        Port *port = connection->loop_listener->port;
        const size_t weight = weight_of(connection);
        if (weight == 0 || !is_over_budget(port, budgets) || atomic_load(&port->buffered) == weight ||
            connection->awaited_answers > 0 || !must_go(connection))
            continue;
        connection->loop_listener->buffered -= weight;
        atomic_fetch_sub(&port->buffered, weight);
        refuse(connection);
    }
}

void buffers_weigh(Loop *loop, Duration now)
{
    for (h2o_linklist_t *link = loop->connections.next; link != &loop->connections; link = link->next) {
        Connection *connection = H2O_STRUCT_FROM_MEMBER(Connection, link, link);
        connection->loop_listener->weighed += weight_of(connection);
    }
    loop->has_large_buffers = false;
    for (LoopListener *loop_listener = loop->loop_listeners;
         loop_listener < loop->loop_listeners + loop->service->port_count; loop_listener++) {
        atomic_fetch_add(&loop_listener->port->buffered, loop_listener->weighed - loop_listener->buffered);
        loop->has_large_buffers |= loop_listener->weighed > 0;
        loop_listener->buffered = loop_listener->weighed;
        loop_listener->weighed = 0;
    }
    const Duration pause = (clock_monotonic() - now) * SHARE_OF_TIME;
    loop->weighing_due = now + WEIGHING_INTERVAL + (pause < LONGEST_PAUSE ? pause : LONGEST_PAUSE);
    make_room(loop, 1, has_stalled);
    make_room(loop, 1, is_arriving);
    make_room(loop, 2, is_being_answered); /* the last resort, for what came whole between two weighings */
}
