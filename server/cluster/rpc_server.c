/* Takes other nodes' connections on the cluster addresses, each on a thread of its own. */
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/crypto/openssl_scope.h"
#include "base/net/listen_socket.h"
#include "server/cluster/internal.h"

#define MAX_CONNECTIONS 1024
/* Unauthenticated clients can hold only this many threads, and only briefly. */
#define MAX_HANDSHAKES 256
#define HANDSHAKE_TIME (2 * SECOND)
#define SEND_TIME MINUTE
#define IDLE_TIME (5 * MINUTE)
/* A standby that has not heard of the next leader yet is told so, rather than cut off in the middle of a message. */
#define LINGER_TIME SECOND

typedef struct RpcServer {
    Cluster *cluster;
    struct pollfd *watched; /* the first says when to stop */
    size_t watched_count;
    pthread_t acceptor;
    bool is_accepting;
    atomic_bool is_stopping;
    atomic_size_t handshakes;
    struct Inbound *inbounds; /* only the acceptor uses the list */
    size_t inbound_count;
} RpcServer;

/* A connection from another node, and the thread that serves it. */
typedef struct Inbound {
    struct Inbound *next;
    RpcServer *server;
    pthread_t thread;
    int descriptor;
    uint64_t generation; /* of the leadership whose key let it in */
    Duration generation_seen_at;
    atomic_bool has_ended;
} Inbound;

static bool should_stay_open(void *context)
{
    Inbound *inbound = context;
    if (inbound->server->cluster->generation == inbound->generation)
        inbound->generation_seen_at = clock_monotonic();
    return !inbound->server->is_stopping && clock_monotonic() < inbound->generation_seen_at + LINGER_TIME;
}

static Timeouts timeouts_of(Inbound *inbound, Duration time)
{
    return (Timeouts){clock_monotonic() + time, should_stay_open, inbound};
}

static RESULT send_message(Inbound *inbound, PeerConnection *connection, Arena *arena, RpcMessage message)
{
    Str encoded;
    GUARD(rpc_message_encode(arena, message, &encoded));
    const Timeouts timeouts = timeouts_of(inbound, SEND_TIME);
    return peer_connection_send(connection, encoded, &timeouts);
}

static RESULT handshake_and_greet(Inbound *inbound, PeerConnection **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    const LeaderContact contact = arena != NULL ? leader_contact(inbound->server->cluster, arena) : (LeaderContact){0};
    SCOPED(SSL_CTX_free) SSL_CTX *tls = contact.tls;
    if (tls == NULL) {
        close(inbound->descriptor);
        return FAIL(ERR_NOT_ACTIVE, "no node is active");
    }
    inbound->generation = contact.generation;
    const Timeouts timeouts = timeouts_of(inbound, HANDSHAKE_TIME);
    GUARD(peer_connection_accept(tls, inbound->descriptor, &timeouts, out));
    return send_message(inbound, *out, arena, (RpcMessage){0});
}

static RESULT answer_if_active(const Inbound *inbound, Arena *arena, RpcMessage message, RpcMessage *out)
{
    Cluster *cluster = inbound->server->cluster;
    ENSURE(cluster_is_active(cluster) && cluster->generation == inbound->generation && !inbound->server->is_stopping &&
               lifecycle_is_unsealed(cluster->lifecycle),
           ERR_NOT_ACTIVE, "no node is active");
    const RpcMessage content = {json_get(message.head, "content"), message.body};
    return answer_message(cluster, arena, json_get_str(message.head, "kind"), content, out);
}

static RESULT send_answer(Inbound *inbound, PeerConnection *connection, Arena *arena, Result answered,
                          RpcMessage answer)
{
    Json *head = json_new_object(arena);
    json_set(head, "content", answer.head);
    if (failed(answered)) {
        Json *failure = json_set_object(head, "failure");
        json_set_int(failure, "kind", answered.kind);
        json_set_str(failure, "message", str_of(error_message()));
    }
    return send_message(inbound, connection, arena, (RpcMessage){head, answer.body});
}

static RESULT serve_one(Inbound *inbound, PeerConnection *connection)
{
    SCOPED(arena_free) Arena *arena = arena_new(32768);
    ENSURE_ALLOCATED(arena);
    const Timeouts timeouts = timeouts_of(inbound, IDLE_TIME);
    RpcMessage message = {0};
    RpcMessage answer = {0};
    if (should_stay_open(inbound) && !failed(peer_connection_receive(connection, arena, &timeouts, &message))) {
        const Result answered = answer_if_active(inbound, arena, message, &answer);
        return send_answer(inbound, connection, arena, answered, answer);
    }
    /* A message may be on its way. This last answer tells its sender that nothing was done, so it can be sent again. */
    GUARD(send_answer(inbound, connection, arena, FAIL(ERR_NOT_ACTIVE, "no node is active"), answer));
    return FAIL(ERR_UNAVAILABLE, "it was idle, or one of the nodes has stopped or changed its role");
}

static void *serve_connection(void *context)
{
    Inbound *inbound = context;
    pthread_setname_np(pthread_self(), "peer");
    PeerConnection *connection = NULL;
    Result result = handshake_and_greet(inbound, &connection);
    inbound->server->handshakes--;
    while (!failed(result))
        result = serve_one(inbound, connection);
    log_debug("core.cluster", "a connection has ended: %s", error_message());
    if (connection != NULL)
        peer_connection_close(connection);
    inbound->has_ended = true;
    return NULL;
}

static void reap_connections(RpcServer *server, bool all)
{
    for (Inbound **place = &server->inbounds; *place != NULL;) {
        Inbound *inbound = *place;
        if (!all && !inbound->has_ended) {
            place = &inbound->next;
            continue;
        }
        pthread_join(inbound->thread, NULL);
        *place = inbound->next;
        server->inbound_count--;
        free(inbound);
    }
}

static void start_connection_thread(RpcServer *server, int descriptor)
{
    Inbound *inbound =
        server->inbound_count < MAX_CONNECTIONS && server->handshakes < MAX_HANDSHAKES ? malloc(sizeof *inbound) : NULL;
    if (inbound != NULL) {
        *inbound = (Inbound){.next = server->inbounds, .server = server, .descriptor = descriptor};
        server->handshakes++;
        if (pthread_create(&inbound->thread, NULL, serve_connection, inbound) == 0) {
            server->inbounds = inbound;
            server->inbound_count++;
            return;
        }
        server->handshakes--;
    }
    free(inbound);
    close(descriptor);
}

static void *accept_connections(void *context)
{
    RpcServer *server = context;
    while (!server->is_stopping) {
        (void)poll(server->watched, server->watched_count, (int)(SECOND / MILLISECOND));
        reap_connections(server, false);
        for (size_t i = 1; i < server->watched_count; i++) {
            if (server->watched[i].revents == 0)
                continue;
            const int descriptor = accept4(server->watched[i].fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
            if (descriptor >= 0)
                start_connection_thread(server, descriptor);
            else
                clock_sleep(MILLISECOND); /* out of descriptors, most likely */
        }
    }
    return NULL;
}

Result rpc_server_start(Cluster *cluster)
{
    const Config *config = cluster->config;
    RpcServer *server = ARENA_NEW(cluster->arena, RpcServer);
    struct pollfd *watched = ARENA_ARRAY(cluster->arena, struct pollfd, config->listener_count + 1);
    ENSURE(server != NULL && watched != NULL, ERR_INTERNAL, "out of memory");
    watched[0] = (struct pollfd){.fd = eventfd(0, EFD_CLOEXEC), .events = POLLIN};
    ENSURE(watched[0].fd >= 0, ERR_INTERNAL, "out of file descriptors");
    *server = (RpcServer){.cluster = cluster, .watched = watched, .watched_count = 1};
    cluster->rpc_server = server;

    for (size_t i = 0; i < config->listener_count; i++) {
        const Str address = cluster_bind_address(cluster->arena, &config->listeners[i]);
        int descriptor = -1;
        GUARD(error_context(address_listen(address, &descriptor), "cluster address %.*s", STR_ARG(address)));
        watched[server->watched_count++] = (struct pollfd){.fd = descriptor, .events = POLLIN};
    }
    server->is_accepting = pthread_create(&server->acceptor, NULL, accept_connections, server) == 0;
    ENSURE(server->is_accepting, ERR_INTERNAL, "cannot start a thread");
    return OK;
}

void rpc_server_stop(RpcServer *server)
{
    server->is_stopping = true;
    (void)eventfd_write(server->watched[0].fd, 1);
    if (server->is_accepting)
        pthread_join(server->acceptor, NULL);
    for (size_t i = 0; i < server->watched_count; i++)
        close(server->watched[i].fd);
    reap_connections(server, true);
}
