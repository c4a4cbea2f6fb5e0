#include "server/http/event_loop.h"

#include <errno.h>
#include <sched.h>

#include "server/http/connection.h"
#include "server/http/request_buffers.h"
#include "server/http/request_handler.h"

#define SWEEP_INTERVAL (500 * MILLISECOND)
#define DRAINING_SWEEP_INTERVAL (20 * MILLISECOND)
#define H2O_RECYCLED_CHUNKS 16

static void read_inbox(UNUSED h2o_multithread_receiver_t *inbox, h2o_linklist_t *messages)
{
    while (!h2o_linklist_is_empty(messages)) {
        LoopMessage *message = H2O_STRUCT_FROM_MEMBER(LoopMessage, h2o.link, messages->next);
        h2o_linklist_unlink(&message->h2o.link);
        message->deliver(message);
    }
}

void loop_send(Loop *loop, LoopMessage *message)
{
    atomic_fetch_add(&loop->senders, 1);
    h2o_multithread_send_message(&loop->inbox, &message->h2o);
    atomic_fetch_sub(&loop->senders, 1);
}

/* On the loop's own thread: h2o ties each socket to the spare buffers of the thread that made it. */
static void open_loop_listeners(Loop *loop)
{
    loop->events = h2o_evloop_create();
    for (size_t i = 0; i < loop->server->listener_count; i++) {
        Listener *listener = &loop->server->listeners[i];
        LoopListener *loop_listener = &loop->loop_listeners[i];
        *loop_listener = (LoopListener){.listener = listener, .loop = loop};
        h2o_context_init(&loop_listener->context, loop->events, &listener->h2o);
        h2o_linklist_init_anchor(&loop_listener->pending_requests);
    }
    h2o_multithread_register_receiver(loop->loop_listeners[0].context.queue, &loop->inbox, read_inbox);
}

static void close_loop_listeners(Loop *loop)
{
    /* The thread that sent the last message may still be about to wake us. */
    while (atomic_load(&loop->senders) > 0)
        sched_yield();
    h2o_multithread_unregister_receiver(loop->loop_listeners[0].context.queue, &loop->inbox);
    for (size_t i = 0; i < loop->server->listener_count; i++) {
        LoopListener *loop_listener = &loop->loop_listeners[i];
        h2o_multithread_queue_t *queue = loop_listener->context.queue;
        h2o_timeout_unlink(&loop_listener->context.http2._graceful_shutdown_timeout);
        h2o_context_dispose(&loop_listener->context);
        free(queue); /* h2o 2.2 destroys it and forgets this */
    }
    h2o_evloop_destroy(loop->events);
}

/* h2o keeps spare memory for each thread, and has no call that releases it. */
static void free_recycled_memory(void)
{
    while (h2o_socket_buffer_prototype.allocator.cnt > 0)
        free(h2o_mem_alloc_recycle(&h2o_socket_buffer_prototype.allocator, 0));
    for (size_t i = 0; i < H2O_RECYCLED_CHUNKS; i++) {
        h2o_mem_pool_t pool;
        h2o_mem_init_pool(&pool);
        h2o_mem_alloc_pool(&pool, 1);
        free(pool.chunks);
    }
}

static bool has_ended(Loop *loop)
{
    return loop->draining_since != 0 && loop->pending_count == 0 && atomic_load(&loop->connection_count) == 0;
}

static void *run(void *argument)
{
    Loop *loop = argument;
    pthread_setname_np(pthread_self(), "loop");
    open_loop_listeners(loop);
    sem_post(&loop->is_open);
    for (Duration swept_at = 0; !has_ended(loop);) {
        const Duration interval = loop->draining_since != 0 ? DRAINING_SWEEP_INTERVAL : SWEEP_INTERVAL;
        const Duration now = clock_monotonic();
        if (now - swept_at >= interval) {
            for (size_t i = 0; i < loop->server->listener_count; i++)
                pending_requests_sweep(&loop->loop_listeners[i], now);
            connections_sweep(loop, now);
            swept_at = now;
        }
        const bool is_unused = h2o_linklist_is_empty(&loop->connections);
        if (now >= loop->measuring_due || is_unused)
            request_buffers_measure(loop, now);
        const Duration pause = loop->has_large_buffers ? MEASURING_INTERVAL : interval;
        shedder_begin_iteration(&loop->shedder);
        h2o_evloop_run(loop->events, is_unused ? INT32_MAX : (int32_t)(pause / MILLISECOND));
    }
    close_loop_listeners(loop);
    free_recycled_memory();
    return NULL;
}

static void loop_free(Loop *loop)
{
    free(loop->loop_listeners);
    free(loop);
}
DEFINE_CLEANUP(Loop, loop_free)

RESULT loop_start(HttpServer *server, Loop **out)
{
    SCOPED(loop_free) Loop *loop = calloc(1, sizeof(Loop));
    ENSURE_ALLOCATED(loop);
    loop->loop_listeners = calloc(server->listener_count, sizeof(LoopListener));
    ENSURE_ALLOCATED(loop->loop_listeners);
    loop->server = server;
    h2o_linklist_init_anchor(&loop->connections);
    sem_init(&loop->is_open, 0, 0);
    const int error = pthread_create(&loop->thread, NULL, run, loop);
    ENSURE(error == 0, ERR_INTERNAL, "cannot start an event loop: %s", strerror(error));
    TEMP_FAILURE_RETRY(sem_wait(&loop->is_open));
    *out = TAKE(loop);
    return OK;
}

static void begin_draining(LoopMessage *message)
{
    Loop *loop = H2O_STRUCT_FROM_MEMBER(Loop, drain_message, message);
    loop->draining_since = clock_monotonic();
    for (size_t i = 0; i < loop->server->listener_count; i++)
        h2o_context_request_shutdown(&loop->loop_listeners[i].context);
}

void loop_drain(Loop *loop)
{
    loop->drain_message.deliver = begin_draining;
    loop_send(loop, &loop->drain_message);
}

void loop_join(Loop *loop)
{
    pthread_join(loop->thread, NULL);
    loop_free(loop);
}
