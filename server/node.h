/* One server process: it opens the parts, joins them, and closes them. It holds no logic of theirs. */
#pragma once

#include "api/tasks/task_queue.h"
#include "server/jobs/job_context.h"
#include "server/pipeline/services.h"

typedef struct {
    const Config *config;
    Database database;
    struct Lifecycle *lifecycle;
    struct Audit *audit;
    struct Cluster *cluster; /* NULL on embedded storage */
    struct TaskRunner *task_runner;
    struct Peers *peers;
    struct TransferRunner *transfer_runner;
    struct KeyringMaintenanceJob *keyrings;
    struct RateCounters *rate_counters;
    Services services;      /* those of the above that requests use */
    JobContext job_context; /* those that the background jobs use */
} Node;

/* Every kind of task that can stand in the task queue. The last is NULL. */
extern const TaskKind *const NODE_TASK_KINDS[];

/* What the active node answers for the standbys, beyond the cluster's own messages. The context is the node. */
extern const RpcHandler NODE_RPC_HANDLERS[];

/* Opens storage and the seals, and starts sealed. The configuration must outlive the node. */
RESULT node_open(const Config *config, Node **out);

/* Call once no request is running. */
void node_close(Node *node);

/* A node's records alone, sealed and with the cache closed, for a command that works on a store. Opening takes over
 * the engine, and what it leaves after a failure must be closed too. */
RESULT node_open_database(const Config *config, Engine *engine, size_t cache_bytes, Database *database);
void node_close_database(Database *database);
