/* A client's connection, from its acceptance to its end. h2o handles HTTP on it, and this file enforces its timeouts.
 */
#pragma once

#include "base/http1/framing.h"
#include "server/http/event_loop.h"

/* The state of framing_filter.c. */
typedef struct {
    bool is_checking; /* false for HTTP/2 */
    Framing framing;
    size_t checked;       /* of the bytes in the socket's input */
    uint64_t admitted;    /* the HTTP/1 requests that h2o has handed over */
    h2o_socket_cb reader; /* h2o's own callbacks */
    h2o_socket_cb writer;
    char refusal[320]; /* while it is being written */
} FramingFilter;

typedef struct Connection {
    LoopMessage arrival;
    h2o_linklist_t link; /* in the loop's list */
    LoopListener *loop_listener;
    int fd;
    h2o_socket_t *socket;
    ClientAddress peer;
    size_t awaited_answers;
    bool has_had_request;
    bool has_had_alert;     /* a TLS alert, after which the client sends nothing more */
    Duration since;         /* when it was accepted, or last began or finished an answer */
    Duration reading_since; /* when the first bytes of a request were noticed; 0 if there are none */
    int lingering_fd;       /* a copy of `fd` that outlives h2o's, or -1 */
    bool is_lingering;
    bool is_cut_off; /* because of max_request_buffers; h2o is about to close it */
    FramingFilter filter;
} Connection;

/* Hands an accepted socket to a loop, which then owns it. From any thread. */
void connection_adopt(LoopListener *loop_listener, int fd, const struct sockaddr_storage *peer);

Connection *connection_of(const h2o_req_t *request);

/* Makes the context report TLS alerts to its connections. Call it for every listener's context. */
void connection_watch_tls(SSL_CTX *context);

/* Once h2o has closed the connection, goes on discarding input for a moment. Otherwise a client that is still sending
 * would get a reset in place of the answer. */
void connection_linger(Connection *connection);

/* Ends the loop's connections that are past a deadline. */
void connections_sweep(Loop *loop, Duration now);
