#include "server/http/listeners.h"

#include <signal.h>

#include "base/net/listen_socket.h"
#include "server/http/acceptor.h"
#include "server/http/reply.h"
#include "server/http/request_handler.h"
#include "server/http/resource_limits.h"

#define HTTP2_MAX_REQUESTS_AT_ONCE 100
/* h2o has one timeout for waiting and reading alike. So it is set very high, and the sweep in connection.c applies the
 * real ones. */
#define H2O_TIMEOUT_MS ((uint64_t)365 * 24 * 3600 * 1000)

struct Listeners {
    Arena *arena;
    HttpServer server;
    Loop **loops;
    size_t loop_count;
    Acceptor *acceptor;
};

DEFINE_CLEANUP(Listeners, listeners_close)

static void configure_h2o(h2o_globalconf_t *h2o, const ListenerConfig *config)
{
    h2o_config_init(h2o);
    h2o->server_name = h2o_iovec_init("", 0);
    /* h2o refuses a chunked body of exactly its limit, so request_handler.c checks the exact limit. */
    h2o->max_request_entity_size = config->max_request_size < SIZE_MAX ? config->max_request_size + 1 : SIZE_MAX;
    h2o->http1.req_timeout = H2O_TIMEOUT_MS;
    h2o->http1.upgrade_to_http2 = config->http2;
    h2o->http2.idle_timeout = H2O_TIMEOUT_MS;
    h2o->http2.max_concurrent_requests_per_connection = HTTP2_MAX_REQUESTS_AT_ONCE;

    h2o_hostconf_t *host = h2o_config_register_host(h2o, h2o_iovec_init(H2O_STRLIT("coffer")), UINT16_MAX);
    request_handler_register(h2o_config_register_path(host, "/", 0));
    reply_register_refusals(&host->fallback_path);
}

static RESULT open_listener(Listener *listener, const ListenerConfig *config)
{
    *listener = (Listener){.config = config, .fd = -1, .reloaded_at = clock_monotonic()};
    configure_h2o(&listener->h2o, config);
    if (!config->tls_disable)
        GUARD(tls_open(config, &listener->tls));
    return address_listen(config->address, &listener->fd);
}

RESULT listeners_open(const Services *services, Listeners **out)
{
    const Config *config = services->config;
    ENSURE(config->listener_count > 0, ERR_INVALID, "no listener is configured");
    ENSURE(signal(SIGPIPE, SIG_IGN) != SIG_ERR, ERR_INTERNAL, "cannot ignore SIGPIPE");
    /* Otherwise h2o would spill large request bodies into temporary files. */
    h2o_socket_buffer_mmap_settings.threshold = SIZE_MAX;

    SCOPED(arena_free) Arena *arena = arena_new(sizeof(Listeners));
    ENSURE_ALLOCATED(arena);
    SCOPED(listeners_close) Listeners *listeners = ARENA_NEW(arena, Listeners);
    ENSURE_ALLOCATED(listeners);
    listeners->arena = TAKE(arena);
    HttpServer *server = &listeners->server;
    server->services = services;
    server->listeners = ARENA_ARRAY(listeners->arena, Listener, config->listener_count);
    ENSURE_ALLOCATED(server->listeners);
    for (size_t i = 0; i < config->listener_count; i++) {
        const ListenerConfig *listener = &config->listeners[i];
        const Result opened = open_listener(&server->listeners[server->listener_count++], listener);
        GUARD(error_context(opened, "listener on %s", listener->address.ptr));
    }
    *out = TAKE(listeners);
    return OK;
}

RESULT listeners_start(Listeners *listeners)
{
    const size_t cores = resource_cores();
    listeners->loops = ARENA_ARRAY(listeners->arena, Loop *, cores);
    ENSURE_ALLOCATED(listeners->loops);
    GUARD(workers_new(&listeners->server.workers));
    for (; listeners->loop_count < cores; listeners->loop_count++)
        GUARD(loop_start(&listeners->server, &listeners->loops[listeners->loop_count]));
    return acceptor_start(&listeners->server, listeners->loops, cores, &listeners->acceptor);
}

RESULT listeners_reload_certificates(Listeners *listeners)
{
    Result result = OK;
    for (size_t i = 0; i < listeners->server.listener_count; i++) {
        const Listener *listener = &listeners->server.listeners[i];
        if (listener->tls != NULL && failed(tls_reload(listener->tls)))
            result =
                FAIL(ERR_INVALID, "%s keeps its old certificate: %s", listener->config->address.ptr, error_message());
    }
    return result;
}

void listeners_close(Listeners *listeners)
{
    HttpServer *server = &listeners->server;
    atomic_store(&server->is_stopping, true);
    acceptor_stop(listeners->acceptor);
    for (size_t i = 0; i < server->listener_count; i++)
        if (server->listeners[i].fd >= 0)
            close(server->listeners[i].fd);

    for (size_t i = 0; i < listeners->loop_count; i++)
        loop_drain(listeners->loops[i]);
    for (size_t i = 0; i < listeners->loop_count; i++)
        loop_join(listeners->loops[i]);
    workers_free(server->workers);

    for (size_t i = 0; i < server->listener_count; i++) {
        tls_close(server->listeners[i].tls);
        h2o_config_dispose(&server->listeners[i].h2o);
    }
    arena_free(listeners->arena);
}
