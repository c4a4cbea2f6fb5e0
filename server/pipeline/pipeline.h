/* Serves a request: takes its HTTP parts, and produces those of its reply. It knows nothing of sockets.
 *
 * Four types describe a request, each with its own lifetime:
 *   HttpExchange  the HTTP message and its reply, until that is sent
 *   Dispatch      what the pipeline remembers across retries (dispatch.h)
 *   Attempt       one try, in one transaction (attempt.h)
 *   Request       the part of an attempt that a handler sees (api/routes/request.h) */
#pragma once

#include "api/routes/request.h"
#include "server/pipeline/services.h"

/* Where a request came from. */
typedef struct Origin {
    const Services *services;
    const ListenerConfig *listener; /* NULL for a request that the server makes itself */
    Headers headers;
    Str remote_address; /* the client's IP address */
    uint16_t remote_port;
    const PeerConfig *cell; /* NULL unless another cell makes the request for itself */
} Origin;

typedef struct HttpExchange HttpExchange;
typedef struct Dispatch Dispatch;

/* One request and its reply. All of it lives in `arena`, which the listener frees once the reply is sent. */
struct HttpExchange {
    Arena *arena;
    Origin origin;
    Str method;
    Str target; /* path and query, undecoded */
    Str body;
    bool is_forwarded; /* by a standby, so it is never forwarded again */
    /* Called once, from any thread, if pipeline_serve returns EXCHANGE_PENDING: perhaps before it has returned. */
    void (*on_answered)(HttpExchange *exchange);

    int status;
    Headers reply_headers;
    Str reply_body;
    bool is_declined; /* it was forwarded here, but this node is no longer active; nothing has changed */

    Dispatch *dispatch; /* the pipeline's own; starts as NULL */
};

typedef enum {
    EXCHANGE_ANSWERED,
    EXCHANGE_NEEDS_WORKER, /* call again with `may_block`, on a thread that can wait */
    EXCHANGE_PENDING,      /* `on_answered` will be called; until then, leave the exchange alone */
} ExchangeState;

/* Serves the exchange. An event loop calls it without `may_block`, and it then never waits. */
ExchangeState pipeline_serve(HttpExchange *exchange, bool may_block);

/* Answers with an error in the API's form. */
void exchange_refuse(HttpExchange *exchange, int status, const char *message);

/* Serves a request that the server makes itself, within `txn`, as the holder of `token`. `path` starts at the root
 * namespace. If the request fails its writes are undone, and the transaction can go on. */
RESULT pipeline_serve_internal(const Services *services, Txn *txn, Str token, Operation operation, Str path,
                               const Json *data, Response *out);
