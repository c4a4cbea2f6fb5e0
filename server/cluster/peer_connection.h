/* A TLS connection between two nodes. Each proves that it holds the key that the active node made for its leadership
 * and stored behind the barrier, so only an unsealed node of this cluster gets through. */
#pragma once

#include <openssl/ssl.h>

#include "base/clock.h"
#include "server/cluster/rpc_message.h"

#define CLUSTER_KEY_SIZE 32

typedef struct PeerConnection PeerConnection;

/* How long to wait: until the deadline, and only while `is_wanted`, which is asked several times a second. */
typedef struct {
    Duration deadline;
    bool (*is_wanted)(void *context);
    void *context;
} Timeouts;

/* The TLS settings of both ends. The caller frees them. */
RESULT peer_connection_context_new(Str key, SSL_CTX **out);

/* `address` is "host:port". Both fail with ERR_UNAVAILABLE; accepting takes over the descriptor in every case. */
RESULT peer_connection_connect(SSL_CTX *context, Str address, const Timeouts *timeouts, PeerConnection **out);
RESULT peer_connection_accept(SSL_CTX *context, int descriptor, const Timeouts *timeouts, PeerConnection **out);

void peer_connection_close(PeerConnection *connection);
DEFINE_CLEANUP(PeerConnection, peer_connection_close)

/* After a failure the connection can only be closed. */
RESULT peer_connection_send(PeerConnection *connection, Str encoded, const Timeouts *timeouts);
RESULT peer_connection_receive(PeerConnection *connection, Arena *arena, const Timeouts *timeouts, RpcMessage *out);

/* Whether the other end of an idle connection is still there. */
bool peer_connection_is_alive(const PeerConnection *connection);
