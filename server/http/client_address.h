/* A client's address: that of its socket, or the one that a trusted proxy gives in X-Forwarded-For. */
#pragma once

#include <netinet/in.h>

#include "server/pipeline/pipeline.h"

typedef struct {
    char address[INET6_ADDRSTRLEN]; /* IPv4 in its own form, even on an IPv6 socket */
    uint16_t port;
} ClientAddress;

ClientAddress client_address_of(const struct sockaddr_storage *address);

/* Replaces the origin's address with the one in X-Forwarded-For, where its listener trusts the peer for that. Fails if
 * the listener's rules refuse the request. */
RESULT client_address_apply_forwarding(Arena *arena, Origin *origin);
