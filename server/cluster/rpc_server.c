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
/* Strangers can hold only this many threads, and only briefly. */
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
    struct Visit *visits; /* the acceptor's own */
    size_t visit_count;
} RpcServer;

typedef struct Visit {
    struct Visit *next;
    RpcServer *server;
    pthread_t thread;
    int descriptor;
    uint64_t generation; /* of the leadership whose key let it in */
    Duration current_at;
    atomic_bool has_ended;
} Visit;

static bool is_welcome(void *context)
{
    Visit *visit = context;
    if (visit->server->cluster->generation == visit->generation)
        visit->current_at = clock_monotonic();
    return !visit->server->is_stopping && clock_monotonic() < visit->current_at + LINGER_TIME;
}

static Timeouts patience_of(Visit *visit, Duration time)
{
    return (Timeouts){clock_monotonic() + time, is_welcome, visit};
}

static RESULT send_message(Visit *visit, PeerConnection *link, Arena *arena, RpcMessage message)
{
    Str encoded;
    GUARD(rpc_message_encode(arena, message, &encoded));
    const Timeouts timeouts = patience_of(visit, SEND_TIME);
    return peer_connection_send(link, encoded, &timeouts);
}

static RESULT admit(Visit *visit, PeerConnection **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    const Contact contact = arena != NULL ? leader_contact(visit->server->cluster, arena) : (Contact){0};
    SCOPED(SSL_CTX_free) SSL_CTX *tls = contact.tls;
    if (tls == NULL) {
        close(visit->descriptor);
        return FAIL(ERR_NOT_ACTIVE, "no node is active");
    }
    visit->generation = contact.generation;
    const Timeouts timeouts = patience_of(visit, HANDSHAKE_TIME);
    GUARD(peer_connection_accept(tls, visit->descriptor, &timeouts, out));
    return send_message(visit, *out, arena, (RpcMessage){0});
}

static RESULT answer_if_active(const Visit *visit, Arena *arena, RpcMessage message, RpcMessage *out)
{
    Cluster *cluster = visit->server->cluster;
    ENSURE(cluster_is_active(cluster) && cluster->generation == visit->generation && !visit->server->is_stopping &&
               lifecycle_is_unsealed(cluster->lifecycle),
           ERR_NOT_ACTIVE, "no node is active");
    const RpcMessage content = {json_get(message.head, "content"), message.body};
    return answer_message(cluster, arena, json_get_str(message.head, "kind"), content, out);
}

static RESULT serve_one(Visit *visit, PeerConnection *link)
{
    SCOPED(arena_free) Arena *arena = arena_new(32768);
    ENSURE_ALLOCATED(arena);
    const Timeouts timeouts = patience_of(visit, IDLE_TIME);
    RpcMessage message;
    GUARD(peer_connection_receive(link, arena, &timeouts, &message));

    RpcMessage answer = {0};
    const Result answered = answer_if_active(visit, arena, message, &answer);
    Json *head = json_new_object(arena);
    json_set(head, "content", answer.head);
    if (failed(answered)) {
        Json *failure = json_set_object(head, "failure");
        json_set_int(failure, "kind", answered.kind);
        json_set_str(failure, "message", str_of(error_message()));
    }
    return send_message(visit, link, arena, (RpcMessage){head, answer.body});
}

static void *serve_visit(void *context)
{
    Visit *visit = context;
    pthread_setname_np(pthread_self(), "peer");
    PeerConnection *link = NULL;
    Result result = admit(visit, &link);
    visit->server->handshakes--;
    while (!failed(result) && is_welcome(visit))
        result = serve_one(visit, link);
    log_debug("core.cluster", "a connection has ended: %s", error_message());
    if (link != NULL)
        peer_connection_close(link);
    visit->has_ended = true;
    return NULL;
}

static void reap_visits(RpcServer *server, bool all)
{
    for (Visit **place = &server->visits; *place != NULL;) {
        Visit *visit = *place;
        if (!all && !visit->has_ended) {
            place = &visit->next;
            continue;
        }
        pthread_join(visit->thread, NULL);
        *place = visit->next;
        server->visit_count--;
        free(visit);
    }
}

static void begin_visit(RpcServer *server, int descriptor)
{
    Visit *visit =
        server->visit_count < MAX_CONNECTIONS && server->handshakes < MAX_HANDSHAKES ? malloc(sizeof *visit) : NULL;
    if (visit != NULL) {
        *visit = (Visit){.next = server->visits, .server = server, .descriptor = descriptor};
        server->handshakes++;
        if (pthread_create(&visit->thread, NULL, serve_visit, visit) == 0) {
            server->visits = visit;
            server->visit_count++;
            return;
        }
        server->handshakes--;
    }
    free(visit);
    close(descriptor);
}

static void *accept_visits(void *context)
{
    RpcServer *server = context;
    while (!server->is_stopping) {
        (void)poll(server->watched, server->watched_count, (int)(SECOND / MILLISECOND));
        reap_visits(server, false);
        for (size_t i = 1; i < server->watched_count; i++) {
            if (server->watched[i].revents == 0)
                continue;
            const int descriptor = accept4(server->watched[i].fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
            if (descriptor >= 0)
                begin_visit(server, descriptor);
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
    server->is_accepting = pthread_create(&server->acceptor, NULL, accept_visits, server) == 0;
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
    reap_visits(server, true);
}
