/* An event loop and its thread. A connection stays on one loop, which serves every listener. */
#pragma once

#define H2O_USE_LIBUV 0
#include <h2o.h>
#include <semaphore.h>
#include <stdatomic.h>

#include "server/http/client_address.h"
#include "server/http/load_shedding.h"
#include "server/http/tls.h"
#include "server/http/worker_pool.h"

/* One listener. */
typedef struct {
    const ListenerConfig *config;
    int fd;
    Tls *tls; /* NULL without TLS */
    Duration reloaded_at;
    h2o_globalconf_t h2o;
    atomic_size_t buffered; /* the sum over its LoopListeners */
} Listener;

/* What the loops have in common. */
typedef struct {
    const Services *services;
    Workers *workers;
    Listener *listeners;
    size_t listener_count;
    atomic_bool is_at_capacity; /* clients wait to be accepted, so idle connections must make room */
    atomic_bool is_stopping;    /* set before any client can notice, whereas the loops begin to drain one by one */
} HttpServer;

/* A loop's state for one listener. */
typedef struct {
    h2o_context_t context;
    h2o_linklist_t pending_requests; /* off the loop and still awaited, oldest first */
    Listener *listener;
    struct Loop *loop;
    size_t buffered; /* the bytes of its large buffers, when they were last measured */
    size_t measured; /* the same while they are being measured */
} LoopListener;

/* Work for a loop, sent from another thread. Embed it in a larger struct, zeroed except for `deliver`. */
typedef struct LoopMessage {
    h2o_multithread_message_t h2o;
    void (*deliver)(struct LoopMessage *message);
} LoopMessage;

typedef struct Loop {
    HttpServer *server;
    h2o_loop_t *events;
    LoopListener *loop_listeners; /* in the order of the server's listeners */
    h2o_multithread_receiver_t inbox;
    h2o_linklist_t connections;
    struct Connection *in_h2o; /* the one for which h2o is running now; NULL if h2o has closed it */
    size_t pending_count;      /* on workers, or pending in the pipeline */
    Duration draining_since;   /* 0 while serving */
    Duration measuring_due;
    bool has_large_buffers;
    LoopMessage drain_message;
    Shedder shedder;
    pthread_t thread;
    sem_t is_open;
    atomic_size_t connection_count; /* including those still in the inbox */
    atomic_size_t senders;          /* threads inside loop_send */
} Loop;

RESULT loop_start(HttpServer *server, Loop **out);

/* Has the loop's thread call the message's `deliver`. From any thread; a loop already woken is not woken again. */
void loop_send(Loop *loop, LoopMessage *message);

/* Tells the loop to end once its requests are answered. It must be given no more connections. */
void loop_drain(Loop *loop);

/* Waits for a draining loop to end, and frees it. */
void loop_join(Loop *loop);
