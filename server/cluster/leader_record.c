/* The record in which the active node says where it is, and with which key to reach it. */
#include "api/tenancy/namespace_lookup.h"
#include "base/encoding.h"
#include "server/cluster/internal.h"

#define RECORD_NAME STR("leader")

/* Swaps `leader` with the known one, and frees that. */
static void replace_leader(Cluster *cluster, Leader leader)
{
    pthread_mutex_lock(&cluster->mutex);
    const Leader old = cluster->leader;
    cluster->leader = leader;
    cluster->generation += old.arena != NULL || leader.arena != NULL;
    pthread_mutex_unlock(&cluster->mutex);
    rpc_close_idle(cluster, INT64_MAX);
    SSL_CTX_free(old.tls);
    arena_free(old.arena);
}

void leader_forget(Cluster *cluster)
{
    replace_leader(cluster, (Leader){0});
}

/* Only the election's thread replaces the leader, so it reads that without the mutex. */
static RESULT adopt_leader(Cluster *cluster, const Json *record)
{
    if (record == NULL || json_same(record, cluster->leader.record))
        return OK;
    SCOPED(arena_free) Arena *arena = arena_new(1024);
    ENSURE_ALLOCATED(arena);
    Leader leader = {.record = json_clone(arena, record)};
    Str key;
    ENSURE(base64_decode(arena, json_get_str(record, "key"), BASE64_STANDARD, &key) && key.len == CLUSTER_KEY_SIZE,
           ERR_INTERNAL, "the stored description of the active node is damaged");
    GUARD(arena_check(arena));
    GUARD(peer_connection_context_new(key, &leader.tls));
    leader.arena = TAKE(arena);
    replace_leader(cluster, leader);
    return OK;
}

static RESULT read_record(Txn *txn, void *cluster)
{
    View view;
    const Json *record = NULL;
    GUARD(namespace_server_settings(txn, &view));
    GUARD(VIEW_GET(view, &JSON_RECORD, RECORD_NAME, &record));
    return adopt_leader(cluster, record);
}

static RESULT write_record(Txn *txn, void *context)
{
    Cluster *cluster = context;
    Arena *arena = txn_arena(txn);
    uint8_t *key = arena_alloc(arena, CLUSTER_KEY_SIZE, 1);
    ENSURE_ALLOCATED(key);
    GUARD(random_bytes(key, CLUSTER_KEY_SIZE));
    Json *record = json_new_object(arena);
    json_set_str(record, "api_addr", cluster->api_addr);
    json_set_str(record, "cluster_addr", cluster->cluster_addr);
    json_set_str(record, "active_time", time_format(arena, txn_now(txn)));
    json_set_str(record, "key", base64_encode(arena, str_bytes(key, CLUSTER_KEY_SIZE), BASE64_STANDARD));
    View view;
    GUARD(namespace_server_settings(txn, &view));
    GUARD(view_put(view, &JSON_RECORD, RECORD_NAME, record));
    return adopt_leader(cluster, record);
}

static RESULT transact(Cluster *cluster, Result (*work)(Txn *txn, void *context))
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    ENSURE_ALLOCATED(arena);
    return txn_run(cluster->database, arena, work, cluster);
}

Result leader_announce(Cluster *cluster)
{
    return transact(cluster, write_record);
}

Result leader_refresh(Cluster *cluster)
{
    return transact(cluster, read_record);
}

LeaderContact leader_contact(Cluster *cluster, Arena *arena)
{
    HOLD_MUTEX(&cluster->mutex);
    const Leader *leader = &cluster->leader;
    return (LeaderContact){
        .tls = leader->tls != NULL && SSL_CTX_up_ref(leader->tls) == 1 ? leader->tls : NULL,
        .address = str_copy(arena, url_authority(json_get_str(leader->record, "cluster_addr"))),
        .generation = cluster->generation,
    };
}

Json *cluster_describe_leader(Cluster *cluster, Arena *arena)
{
    Json *status = json_new_object(arena);
    json_set_bool(status, "ha_enabled", cluster_is_ha(cluster));
    if (!cluster_is_ha(cluster))
        return status;
    const bool is_self = cluster_is_active(cluster);
    json_set_bool(status, "is_self", is_self);
    json_set_bool(status, "non_voter", cluster->is_replica);
    HOLD_MUTEX(&cluster->mutex);
    /* A replica that lags sees the lease run out, though the leader may be well. */
    const bool is_known =
        is_self || !cluster->lock_is_free || (cluster->is_replica && heartbeat_reaches_leader(cluster));
    const Json *record = is_known ? cluster->leader.record : NULL;
    json_set_str(status, "leader_address", str_copy(arena, json_get_str(record, "api_addr")));
    json_set_str(status, "leader_cluster_address", str_copy(arena, json_get_str(record, "cluster_addr")));
    if (record != NULL)
        json_set_str(status, "active_time", str_copy(arena, json_get_str(record, "active_time")));
    return status;
}
