/* Request forwarding: a standby sends a client's request to the active node, and relays the reply. */
#pragma once

#include "server/cluster/rpc_message.h"
#include "server/pipeline/pipeline.h"

/* On a standby: sets the exchange's reply to that of the active node, which sees the client's own address and headers.
 * Fails as cluster_call does. */
RESULT forwarding_send(HttpExchange *exchange, Duration timeout);

/* On the active node: serves a forwarded request. Fails with ERR_NOT_ACTIVE, having changed nothing, if this node is no
 * longer active. */
RESULT forwarding_answer(const Services *services, Arena *arena, RpcMessage message, RpcMessage *out);
