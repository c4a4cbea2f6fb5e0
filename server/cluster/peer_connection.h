/* A TLS connection between two nodes. Each proves that it holds the key that the active node made for its leadership
 * and stored behind the barrier, so only an unsealed node of this cluster gets through. */
#pragma once

#include <openssl/ssl.h>

#include "base/clock.h"
#include "server/cluster/rpc_message.h"

#define LINK_KEY_SIZE 32

typedef struct Link Link;

/* How long to wait: until the deadline, and only while `is_wanted`, which is asked several times a second. */
typedef struct {
    Duration deadline;
    bool (*is_wanted)(void *context);
    void *context;
} Patience;

/* The TLS settings of both ends. The caller frees them. */
RESULT link_context_new(Str key, SSL_CTX **out);

/* `address` is "host:port". Both fail with ERR_UNAVAILABLE; accepting takes over the descriptor in every case. */
RESULT link_connect(SSL_CTX *context, Str address, const Patience *patience, Link **out);
RESULT link_accept(SSL_CTX *context, int descriptor, const Patience *patience, Link **out);

void link_close(Link *link);
DEFINE_CLEANUP(Link, link_close)

/* After a failure the link is good for nothing but closing. */
RESULT link_send(Link *link, Str encoded, const Patience *patience);
RESULT link_receive(Link *link, Arena *arena, const Patience *patience, Message *out);

/* Whether the other end of a link that is at rest is still there. */
bool link_is_alive(const Link *link);
