/* The thread that looks after a node's keyrings. The active node does their upkeep. Every node wipes the keys of
 * tenants that have been sealed, and a standby exchanges those of the others with the active node. */
#pragma once

#include "server/cluster/rpc_message.h"
#include "server/node.h"

typedef struct KeyringMaintenanceJob KeyringMaintenanceJob;

RESULT keyring_maintenance_start(Node *node, KeyringMaintenanceJob **out);
/* Stores the counts of encryptions, and frees. */
void keyring_maintenance_stop(KeyringMaintenanceJob *keyrings);

/* The active node's half of that exchange. */
RESULT keyring_maintenance_answer(Node *node, Arena *arena, RpcMessage message, RpcMessage *out);
