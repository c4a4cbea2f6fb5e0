/* sys/health and sys/leader, which answer from memory and so never wait. */
#include "server/cluster/cluster.h"
#include "server/pipeline/pipeline.h"
#include "server/sys/routes.h"
#include "server/sys/seals/seal_unseal.h"

static RESULT status_code(const Request *request, const char *field, int fallback, int *out)
{
    const int64_t code = field_int(request, field, fallback);
    ENSURE(code >= 200 && code <= 999, ERR_INVALID, "%s must be an HTTP status from 200 to 999", field);
    *out = (int)code;
    return OK;
}

/* 500 as in OpenBao, whose probes and load balancers take that for a node without its storage. */
static bool answers_as_cut_off(Request *request, Response *response)
{
    if (!cluster_is_cut_off(request->origin->services->cluster))
        return false;
    Json *errors = json_new_array(request->arena);
    json_push(errors, json_new_str(request->arena,
                                   STR("this node's database does not answer: the server's log has the cause")));
    json_set(response_data(request, response), "errors", errors);
    response->status = 500;
    return true;
}

static RESULT read_health(Request *request, Response *response)
{
    int codes[NODE_UNSEALED + 1];
    GUARD(status_code(request, "uninitcode", 501, &codes[NODE_UNINITIALISED]));
    GUARD(status_code(request, "sealedcode", 503, &codes[NODE_SEALED]));
    GUARD(status_code(request, "activecode", 200, &codes[NODE_UNSEALED]));
    int standby_code = 0;
    GUARD(status_code(request, "standbycode", 429, &standby_code));
    if (answers_as_cut_off(request, response))
        return OK;
    const bool is_standby = cluster_is_standby(request->origin->services->cluster);
    if (is_standby && !field_bool(request, "standbyok", false))
        codes[NODE_UNSEALED] = standby_code;

    const Lifecycle *lifecycle = request->origin->services->lifecycle;
    const NodeState state = lifecycle_state(lifecycle);
    const Str replication = state == NODE_UNSEALED ? STR("disabled") : STR("unknown");
    Json *data = response_data(request, response);
    status_describe(lifecycle, state, data);
    json_set_bool(data, "standby", state != NODE_UNSEALED || is_standby);
    json_set_str(data, "replication_performance_mode", replication);
    json_set_str(data, "replication_dr_mode", replication);
    json_set_int(data, "server_time_utc", request->now / SECOND);
    response->status = codes[state];
    return OK;
}

static RESULT read_leader(Request *request, Response *response)
{
    const Services *services = request->origin->services;
    ENSURE(!cluster_is_ha(services->cluster) || lifecycle_is_unsealed(services->lifecycle), ERR_UNAVAILABLE,
           "Vault is sealed");
    if (!answers_as_cut_off(request, response))
        response->data = cluster_describe_leader(services->cluster, request->arena);
    return OK;
}

static const Field HEALTH_FIELDS[] = {
    {"activecode", FIELD_INT, "The status of an active node, in place of 200."},
    {"standbycode", FIELD_INT, "The status of a standby, in place of 429."},
    {"standbyok", FIELD_BOOL, "Gives a standby the status of an active node."},
    {"perfstandbyok", FIELD_BOOL, "Has no effect."},
    {"sealedcode", FIELD_INT, "The status of a sealed node, in place of 503."},
    {"uninitcode", FIELD_INT, "The status of a node that is not initialized, in place of 501."},
    {0},
};

const Route HEALTH_ROUTES[] = {
    {"health", "Reports the node's state, in the body and as the HTTP status.",
     ROUTE_WHILE_SEALED | ROUTE_BARE_REPLY | ROUTE_ROOT_NAMESPACE, HEALTH_FIELDS, .read = read_health},
    {"leader", "Reports which node is active.", ROUTE_WHILE_SEALED | ROUTE_BARE_REPLY, .read = read_leader},
    {0},
};
