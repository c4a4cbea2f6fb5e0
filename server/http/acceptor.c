#include "server/http/acceptor.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>

#include "server/http/connection.h"
#include "server/http/resource_limits.h"

#define ACCEPTS_IN_A_ROW 64 /* before the other listeners have their turn */
#define AT_CAPACITY_PAUSE_MS 10
#define TICK_MS 1000

struct Acceptor {
    HttpServer *server;
    Loop *const *loops;
    size_t loop_count;
    size_t turn;
    size_t max_connections;
    Duration warned_at;
    pthread_t thread;
    struct pollfd watched[]; /* the stop signal, then the listeners */
};

/* NULL if the server holds all the connections that it may. Loops that tie take turns. */
static Loop *choose_loop(Acceptor *acceptor)
{
    Loop *chosen = NULL;
    size_t fewest = SIZE_MAX;
    size_t total = 0;
    for (size_t i = 0; i < acceptor->loop_count; i++) {
        Loop *loop = acceptor->loops[(acceptor->turn + i) % acceptor->loop_count];
        const size_t count = atomic_load(&loop->connection_count);
        total += count;
        if (count < fewest) {
            fewest = count;
            chosen = loop;
        }
    }
    return total < acceptor->max_connections ? chosen : NULL;
}

/* Fails if there is no room. The clients then wait in the kernel's queue. */
static RESULT accept_waiting(Acceptor *acceptor, size_t listener, size_t at_most)
{
    for (size_t i = 0; i < at_most; i++, acceptor->turn++) {
        Loop *loop = choose_loop(acceptor);
        ENSURE(loop != NULL, ERR_UNAVAILABLE, "%zu connections are open", acceptor->max_connections);
        struct sockaddr_storage peer;
        socklen_t size = sizeof(peer);
        const int fd =
            accept4(acceptor->server->listeners[listener].fd, (void *)&peer, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0) {
            ENSURE(errno != EMFILE && errno != ENFILE && errno != ENOBUFS && errno != ENOMEM, ERR_UNAVAILABLE, "%s",
                   strerror(errno));
            break;
        }
        connection_adopt(&loop->loop_listeners[listener], fd, &peer);
    }
    return OK;
}

static void accept_on_ready_listeners(Acceptor *acceptor, size_t at_most)
{
    bool is_at_capacity = false;
    for (size_t listener = 0; listener < acceptor->server->listener_count; listener++)
        if (acceptor->watched[1 + listener].revents != 0 && failed(accept_waiting(acceptor, listener, at_most)))
            is_at_capacity = true;
    atomic_store(&acceptor->server->is_at_capacity, is_at_capacity);
    if (!is_at_capacity)
        return;
    const Duration now = clock_monotonic();
    if (acceptor->warned_at == 0 || now - acceptor->warned_at > MINUTE) {
        log_warn("listener", "new connections have to wait: %s", error_message());
        acceptor->warned_at = now;
    }
    poll(acceptor->watched, 1, AT_CAPACITY_PAUSE_MS);
}

static void reload_when_due(Listener *listener, Duration now)
{
    const Duration interval = listener->config->tls_reload_interval;
    if (listener->tls == NULL || interval == 0 || now - listener->reloaded_at < interval)
        return;
    listener->reloaded_at = now;
    if (failed(tls_reload(listener->tls)))
        log_error("listener", "%s keeps its old certificate: %s", listener->config->address.ptr, error_message());
}

static void *run(void *argument)
{
    Acceptor *acceptor = argument;
    HttpServer *server = acceptor->server;
    pthread_setname_np(pthread_self(), "acceptor");
    for (bool is_stopping = false; !is_stopping;) {
        if (poll(acceptor->watched, 1 + server->listener_count, TICK_MS) < 0)
            continue;
        is_stopping = acceptor->watched[0].revents != 0;
        accept_on_ready_listeners(acceptor, is_stopping ? SOMAXCONN : ACCEPTS_IN_A_ROW);
        for (size_t i = 0; i < server->listener_count; i++)
            reload_when_due(&server->listeners[i], clock_monotonic());
    }
    return NULL;
}

static void acceptor_free(Acceptor *acceptor)
{
    if (acceptor->watched[0].fd >= 0)
        close(acceptor->watched[0].fd);
    free(acceptor);
}
DEFINE_CLEANUP(Acceptor, acceptor_free)

RESULT acceptor_start(HttpServer *server, Loop *const *loops, size_t loop_count, Acceptor **out)
{
    SCOPED(acceptor_free)
    Acceptor *acceptor = calloc(1, sizeof(Acceptor) + (1 + server->listener_count) * sizeof(struct pollfd));
    ENSURE_ALLOCATED(acceptor);
    acceptor->server = server;
    acceptor->loops = loops;
    acceptor->loop_count = loop_count;
    acceptor->max_connections = resource_claim_connections();
    acceptor->watched[0] = (struct pollfd){.fd = eventfd(0, EFD_CLOEXEC), .events = POLLIN};
    for (size_t i = 0; i < server->listener_count; i++)
        acceptor->watched[1 + i] = (struct pollfd){.fd = server->listeners[i].fd, .events = POLLIN};
    ENSURE(acceptor->watched[0].fd >= 0 && pthread_create(&acceptor->thread, NULL, run, acceptor) == 0, ERR_INTERNAL,
           "cannot start the thread that accepts connections");
    *out = TAKE(acceptor);
    return OK;
}

void acceptor_stop(Acceptor *acceptor)
{
    if (acceptor == NULL)
        return;
    eventfd_write(acceptor->watched[0].fd, 1);
    pthread_join(acceptor->thread, NULL);
    acceptor_free(acceptor);
}
