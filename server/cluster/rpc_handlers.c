/* The kinds of message that the active node answers. Nodes of different versions meet, so never rename one. */
#include "server/cluster/internal.h"
#include "server/jobs/keyring_maintenance.h"
#include "server/jobs/transit_use_counts.h"
#include "server/pipeline/forwarding.h"

static RESULT answer_request(Cluster *cluster, Arena *arena, RpcMessage message, RpcMessage *out)
{
    return forwarding_answer(&cluster->node->services, arena, message, out);
}

static RESULT answer_namespace_keys(Cluster *cluster, Arena *arena, RpcMessage message, RpcMessage *out)
{
    return keyring_maintenance_answer(cluster->node, arena, message, out);
}

#define HANDOVER_TIME (2 * SECOND)

/* Only an unsealed node of this cluster gets through the link. */
static RESULT answer_root_key(Cluster *cluster, Arena *arena, UNUSED RpcMessage message, RpcMessage *out)
{
    Barrier *barrier = cluster->node->database.barrier;
    GUARD(barrier_reload(barrier));
    GUARD(barrier_root_key(barrier, arena, &out->body));
    cluster->root_keys_given++;
    return OK;
}

void cluster_await_root_key_handover(Cluster *cluster)
{
    SCOPED(arena_free) Arena *arena = cluster_is_ha(cluster) ? arena_new(0) : NULL;
    if (arena == NULL)
        return;
    const uint64_t before = cluster->root_keys_given;
    const size_t nodes = json_count(cluster_describe_nodes(cluster, arena, cluster->node->config));
    const Duration deadline = clock_monotonic() + HANDOVER_TIME;
    while (cluster->root_keys_given - before + 1 < nodes && clock_monotonic() < deadline)
        clock_sleep(5 * MILLISECOND);
}

static const struct {
    const char *kind;
    RESULT (*answer)(Cluster *cluster, Arena *arena, RpcMessage message, RpcMessage *out);
} ANSWERS[] = {
    {"question", answer_question},           {"request", answer_request},   {"heartbeat", answer_heartbeat},
    {"key-uses", transit_use_counts_answer}, {"root-key", answer_root_key}, {"tenant-keys", answer_namespace_keys},
};

Result answer_message(Cluster *cluster, Arena *arena, Str kind, RpcMessage message, RpcMessage *out)
{
    for (size_t i = 0; i < COUNT_OF(ANSWERS); i++) {
        if (str_is(kind, ANSWERS[i].kind))
            return ANSWERS[i].answer(cluster, arena, message, out);
    }
    return FAIL(ERR_UNSUPPORTED, "the active node does not know this kind of message");
}
