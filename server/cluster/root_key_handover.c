/* After the root key has been rotated, the standbys fetch the new one from the active node. */
#include "server/cluster/internal.h"

#define FETCH_TIME (2 * SECOND)
#define HANDOVER_TIME (2 * SECOND)

Result root_key_fetch(Cluster *cluster, Arena *arena, Str *out)
{
    RpcMessage answer;
    GUARD(cluster_call(cluster, arena, RPC_ROOT_KEY, (RpcMessage){0}, FETCH_TIME, &answer));
    *out = answer.body;
    return OK;
}

/* Only an unsealed node of this cluster gets through the TLS handshake. */
Result answer_root_key(void *context, Arena *arena, UNUSED RpcMessage message, RpcMessage *out)
{
    Cluster *cluster = context;
    Barrier *barrier = cluster->database->barrier;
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
    const size_t nodes = json_count(cluster_describe_nodes(cluster, arena, cluster->config));
    const Duration deadline = clock_monotonic() + HANDOVER_TIME;
    while (cluster->root_keys_given - before + 1 < nodes && clock_monotonic() < deadline)
        clock_sleep(5 * MILLISECOND);
}
