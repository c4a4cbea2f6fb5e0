/* Brings a node's counts of the uses of transit keys into storage. A standby sends its own to the active node. */
#pragma once

#include "server/cluster/cluster.h"

/* For the background thread. It blocks, and logs what goes wrong. */
void transit_use_counts_flush(Node *node);

/* The active node's answer to a standby's counts. */
RESULT transit_use_counts_answer(Cluster *cluster, Arena *arena, RpcMessage message, RpcMessage *out);
