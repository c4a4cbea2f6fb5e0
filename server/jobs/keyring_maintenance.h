/* The thread that maintains a node's keyrings. The active node rotates them and re-encrypts records. Every node wipes
 * the keys of namespaces that have been sealed, and a standby exchanges the keys of unsealed ones with the active
 * node. */
#pragma once

#include "server/jobs/job_context.h"

#define RPC_NAMESPACE_KEYS "tenant-keys"

typedef struct KeyringMaintenanceJob KeyringMaintenanceJob;

RESULT keyring_maintenance_start(const JobContext *job, KeyringMaintenanceJob **out);
/* Stores the counts of encryptions, and frees. */
void keyring_maintenance_stop(KeyringMaintenanceJob *maintenance);

/* The active node's half of that exchange. */
RESULT keyring_maintenance_answer(const JobContext *job, Arena *arena, RpcMessage message, RpcMessage *out);
