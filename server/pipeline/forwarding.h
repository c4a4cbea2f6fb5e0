/* Having the active node serve a request that came to a standby. */
#pragma once

#include "server/cluster/cluster.h"
#include "server/pipeline/pipeline.h"

/* Sets the exchange's reply to the active node's, which sees the client's own address and headers. Fails as
 * cluster_call does. */
RESULT cluster_forward(Cluster *cluster, HttpExchange *exchange, Duration timeout);
