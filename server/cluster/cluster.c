/* Starts and stops the cluster's threads, and reports this node's role. */
#include "server/cluster/internal.h"

/* As long as a request waits for a node to become active. */
#define OUTAGE_TIME (8 * SECOND)

DEFINE_CLEANUP(Cluster, cluster_stop)

static void note_state(void *context, UNUSED NodeState state)
{
    Cluster *cluster = context;
    cluster->leader_seen_at = clock_monotonic(); /* a node that has just been unsealed has not looked yet */
    election_wake(cluster->election);
}

Result cluster_start(const ClusterOptions *options, Cluster **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(sizeof(Cluster));
    SCOPED(cluster_stop) Cluster *cluster = arena != NULL ? ARENA_NEW(arena, Cluster) : NULL;
    ENSURE_ALLOCATED(cluster);
    *cluster = (Cluster){
        .arena = TAKE(arena),
        .config = options->config,
        .database = options->database,
        .lifecycle = options->lifecycle,
        .rpc_handlers = options->rpc_handlers,
        .rpc_context = options->rpc_context,
        .postgres = options->postgres,
        .is_ha = options->postgres_options->ha_enabled,
        .lease = options->postgres_options->lease,
        .lifecycle_observer = {note_state, cluster},
        .read_index = {.mutex = PTHREAD_MUTEX_INITIALIZER, .answered = PTHREAD_COND_INITIALIZER},
        .fresh_as_of = INT64_MIN,
        .leader_active_at = INT64_MIN,
        .database_heard_at = clock_monotonic(),
        .mutex = PTHREAD_MUTEX_INITIALIZER,
    };
    if (cluster->is_ha) {
        GUARD(cluster_choose_addresses(cluster->arena, cluster->config, &cluster->api_addr, &cluster->cluster_addr));
        GUARD(rpc_server_start(cluster));
        GUARD(heartbeat_start(cluster));
    }
    GUARD(election_start(cluster));
    lifecycle_observe(cluster->lifecycle, &cluster->lifecycle_observer);
    lifecycle_set_cluster_hooks(cluster->lifecycle,
                                (ClusterHooks){cluster, election_begin_init, election_end_init, root_key_fetch});
    *out = TAKE(cluster);
    return OK;
}

void cluster_stop(Cluster *cluster)
{
    if (cluster == NULL)
        return;
    lifecycle_stop_observing(cluster->lifecycle, &cluster->lifecycle_observer);
    if (cluster->heartbeat != NULL)
        heartbeat_stop(cluster->heartbeat);
    if (cluster->rpc_server != NULL)
        rpc_server_stop(cluster->rpc_server);
    lifecycle_set_cluster_hooks(cluster->lifecycle, (ClusterHooks){0}); /* no forwarded request is left to use them */
    if (cluster->election != NULL)
        election_stop(cluster->election);
    leader_forget(cluster);
    for (size_t i = 0; i < MAX_STANDBYS; i++)
        arena_free(cluster->standbys[i].arena);
    arena_free(cluster->arena);
}

bool cluster_is_ha(const Cluster *cluster)
{
    return cluster != NULL && cluster->is_ha;
}

bool cluster_is_active(const Cluster *cluster)
{
    return cluster == NULL ||
           (clock_monotonic() < cluster->active_until && store_is_writable(cluster->database->store));
}

bool cluster_is_standby(const Cluster *cluster)
{
    return cluster_is_ha(cluster) && !cluster_is_active(cluster);
}

bool cluster_has_lacked_leader_for(const Cluster *cluster, Duration time)
{
    return cluster != NULL && cluster->leader_seen_at < clock_monotonic() - time;
}

bool cluster_is_cut_off(const Cluster *cluster)
{
    return cluster_is_standby(cluster) && lifecycle_is_unsealed(cluster->lifecycle) &&
           cluster->database_heard_at < clock_monotonic() - OUTAGE_TIME;
}

void cluster_observe(Cluster *cluster, void (*changed)(void *context), void *context)
{
    if (cluster == NULL)
        return;
    HOLD_MUTEX(&cluster->mutex);
    cluster->changed = changed;
    cluster->observer = context;
}
