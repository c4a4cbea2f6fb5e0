/* One server process: it opens the parts, joins them, and closes them. It holds no logic of theirs. */
#pragma once

#include "server/pipeline/services.h"

typedef struct Node {
    const Config *config;
    Database database;
    struct Lifecycle *lifecycle;
    struct Audit *audit;
    struct Cluster *cluster; /* NULL on embedded storage */
    struct TaskRunner *task_runner;
    struct Peers *peers;
    struct Ticker *transfer_runner;
    struct KeyringMaintenanceJob *keyrings;
    struct RateCounters *rate_counters;
    Services services; /* those of the above that requests use */
} Node;

/* Opens storage and the seals, and starts sealed. The configuration must outlive the node. */
RESULT node_open(const Config *config, Node **out);

/* Call once no request is running. */
void node_close(Node *node);
