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
    atomic_size_t buffered; /* the sum of its entrances' */
} Port;

/* What the loops have in common. */
typedef struct {
    const Services *services;
    Workers *workers;
    Port *ports;
    size_t port_count;
    atomic_bool is_crowded;  /* clients wait to be accepted, so idle connections must make room */
    atomic_bool is_stopping; /* set before any client can notice, whereas the loops begin to drain one by one */
} Service;

/* A loop's state for one listener. */
typedef struct {
    h2o_context_t context;
    h2o_linklist_t calls; /* that are away and still awaited, oldest first */
    Port *port;
    struct Loop *loop;
    size_t buffered; /* the bytes of its large buffers, when they were last weighed */
    size_t weighed;  /* the same while they are being weighed */
} LoopListener;

/* Something for a loop to do. It is part of a larger struct, and starts as zeroes but for `deliver`. */
typedef struct LoopMessage {
    h2o_multithread_message_t message;
    void (*deliver)(struct LoopMessage *letter);
} LoopMessage;

typedef struct Loop {
    Service *service;
    h2o_loop_t *events;
    LoopListener *loop_listeners; /* in the order of the ports */
    h2o_multithread_receiver_t inbox;
    h2o_linklist_t connections;
    struct Connection *in_h2o; /* the one that h2o has been called for, until it is closed */
    size_t calls_away;         /* on workers, or pending in the pipeline */
    Duration draining_since;   /* 0 while serving */
    Duration weighing_due;
    bool has_large_buffers;
    LoopMessage drain_order;
    Shedder shedder;
    pthread_t thread;
    sem_t is_open;
    atomic_size_t connection_count; /* those still in the inbox too */
    atomic_size_t senders;          /* threads inside loop_send */
} Loop;

RESULT loop_start(Service *service, Loop **out);

/* Has the loop's thread call the letter's `deliver`. From any thread; a loop already woken is not woken again. */
void loop_send(Loop *loop, LoopMessage *letter);

/* Tells the loop to end once its requests are answered. It must be given no more connections. */
void loop_drain(Loop *loop);

/* Waits for a draining loop to end, and frees it. */
void loop_join(Loop *loop);
