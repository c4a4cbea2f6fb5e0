/* The parts of a node that its background jobs work with. */
#pragma once

#include "server/cluster/cluster.h"

typedef struct {
    Database *database;
    Lifecycle *lifecycle;
    Cluster *cluster; /* NULL on embedded storage */
} JobContext;

/* Only a node that is unsealed and active writes to storage. */
static inline bool job_may_write(const JobContext *context)
{
    return lifecycle_is_unsealed(context->lifecycle) && cluster_is_active(context->cluster);
}
