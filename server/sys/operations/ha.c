/* `sys/ha-status` and `sys/step-down`. */
#include "server/cluster/cluster.h"
#include "server/pipeline/pipeline.h"
#include "server/sys/routes.h"

static RESULT read_nodes(Request *request, Response *response)
{
    const Services *services = request->origin->services;
    json_set(response_data(request, response), "nodes",
             cluster_describe_nodes(services->cluster, request->arena, services->config));
    return OK;
}

static void step_down_now(void *cluster)
{
    cluster_step_down(cluster);
}

static RESULT step_down(Request *request, UNUSED Response *response)
{
    return txn_after_commit(request->txn, step_down_now, request->origin->services->cluster);
}

const Route HA_ROUTES[] = {
    {"ha-status", "Lists the active node and the standbys that it has heard from.",
     ROUTE_ACTIVE_NODE | ROUTE_ROOT_NAMESPACE | ROUTE_DATA_AT_TOP, .read = read_nodes},
    {"step-down", "Has the active node give up the lock.", ROUTE_SUDO | ROUTE_ROOT_NAMESPACE, .write = step_down},
    {0},
};
