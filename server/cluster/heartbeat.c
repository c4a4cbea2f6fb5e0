/* Standbys tell the active node of themselves, for `sys/ha-status`, and so learn that it is well. */
#include <limits.h>
#include <unistd.h>

#include "api/version.h"
#include "base/json/numbers.h"
#include "base/os/ticker.h"
#include "server/cluster/internal.h"

#define INTERVAL SECOND
#define RETRY_PAUSE (200 * MILLISECOND)
#define MISSED_AFTER (4 * INTERVAL)
#define FORGOTTEN_AFTER (10 * SECOND)
#define CONNECTION_IDLE_TIME (30 * SECOND)

typedef struct Heartbeat {
    Ticker *ticker;
} Heartbeat;

static Json *describe_self(Arena *arena, Str api_addr, Str cluster_addr, bool is_active)
{
    char hostname[HOST_NAME_MAX + 1] = "";
    (void)gethostname(hostname, sizeof hostname - 1);
    Json *node = json_new_object(arena);
    json_set_str(node, "hostname", str_copy(arena, str_of(hostname)));
    json_set_str(node, "api_address", api_addr);
    json_set_str(node, "cluster_address", cluster_addr);
    json_set_bool(node, "active_node", is_active);
    json_set(node, "last_echo", NULL);
    json_set_str(node, "version", STR(OPENBAO_VERSION));
    return node;
}

static Duration send_heartbeat(void *context)
{
    Cluster *cluster = context;
    rpc_close_idle(cluster, clock_monotonic() - CONNECTION_IDLE_TIME);
    SCOPED(arena_free) Arena *arena = arena_new(2048);
    if (arena == NULL || cluster_is_active(cluster) || !lifecycle_is_unsealed(cluster->lifecycle))
        return RETRY_PAUSE;
    Json *node = describe_self(arena, cluster->api_addr, cluster->cluster_addr, false);
    json_set_bool(node, "non_voter", cluster->is_replica);
    json_set_int(node, "applied_index", (int64_t)postgres_bookmark(cluster->postgres).index);
    const Duration fresh_as_of = cluster->fresh_as_of;
    json_set(node, "staleness_ms",
             fresh_as_of > INT64_MIN / 2 ? json_new_int(arena, (clock_monotonic() - fresh_as_of) / MILLISECOND) : NULL);
    RpcMessage answer;
    if (failed(cluster_call(cluster, arena, RPC_HEARTBEAT, (RpcMessage){node}, INTERVAL, &answer)))
        return RETRY_PAUSE;
    cluster->leader_active_at = clock_monotonic();
    return INTERVAL;
}

bool heartbeat_reaches_leader(const Cluster *cluster)
{
    return cluster->leader_active_at > clock_monotonic() - MISSED_AFTER;
}

Result heartbeat_start(Cluster *cluster)
{
    Heartbeat *heartbeat = ARENA_NEW(cluster->arena, Heartbeat);
    ENSURE_ALLOCATED(heartbeat);
    GUARD(ticker_start("heartbeat", send_heartbeat, cluster, &heartbeat->ticker));
    cluster->heartbeat = heartbeat;
    return OK;
}

void heartbeat_stop(Heartbeat *heartbeat)
{
    ticker_stop(heartbeat->ticker);
}

/* The slot that this standby has, or else the one that has been silent longest. The caller holds the mutex. */
static Standby *standby_slot_for(Cluster *cluster, Str cluster_address)
{
    Standby *slot = &cluster->standbys[0];
    for (Standby *standby = cluster->standbys; standby < cluster->standbys + MAX_STANDBYS; standby++) {
        if (str_eq(json_get_str(standby->description, "cluster_address"), cluster_address))
            return standby;
        slot = standby->heard_at < slot->heard_at ? standby : slot;
    }
    return slot;
}

Result answer_heartbeat(void *context, UNUSED Arena *arena, RpcMessage message, UNUSED RpcMessage *out)
{
    Cluster *cluster = context;
    SCOPED(arena_free) Arena *own = arena_new(1024);
    ENSURE_ALLOCATED(own);
    Json *description = json_copy_object(own, json_clone(own, message.head));
    json_set_str(description, "last_echo", time_format(own, clock_now()));
    const int64_t behind =
        (int64_t)postgres_bookmark(cluster->postgres).index - json_get_count(description, "applied_index");
    json_set_int(description, "commits_behind", behind > 0 ? behind : 0);
    GUARD(arena_check(own));

    HOLD_MUTEX(&cluster->mutex);
    Standby *slot = standby_slot_for(cluster, json_get_str(description, "cluster_address"));
    arena_free(slot->arena);
    *slot = (Standby){TAKE(own), description, clock_monotonic()};
    return OK;
}

Json *cluster_describe_nodes(Cluster *cluster, Arena *arena, const Config *config)
{
    Json *nodes = json_new_array(arena);
    if (!cluster_is_ha(cluster)) {
        json_push(nodes, describe_self(arena, config->api_addr, config->cluster_addr, true));
        return nodes;
    }
    json_push(nodes, describe_self(arena, cluster->api_addr, cluster->cluster_addr, true));
    HOLD_MUTEX(&cluster->mutex);
    for (const Standby *standby = cluster->standbys; standby < cluster->standbys + MAX_STANDBYS; standby++) {
        /* While it was taking over, this node may have sent its last heartbeat to itself. */
        const bool is_self = str_eq(json_get_str(standby->description, "cluster_address"), cluster->cluster_addr);
        if (standby->arena != NULL && !is_self && clock_monotonic() < standby->heard_at + FORGOTTEN_AFTER)
            json_push(nodes, json_clone(arena, standby->description));
    }
    return nodes;
}
