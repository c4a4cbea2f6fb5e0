#include "server/node.h"

#include <stdlib.h>

#include "api/records/cache.h"
#include "api/tasks/remote_tasks.h"
#include "auth/approle/backend.h"
#include "auth/lease/secret_lease.h"
#include "auth/token/backend.h"
#include "auth/token/batch.h"
#include "auth/token/records.h"
#include "engines/database/database.h"
#include "engines/transit/transit.h"
#include "policy/path_index.h"
#include "policy/policy_store.h"
#include "seal/barrier/namespace_barriers.h"
#include "server/audit/audit.h"
#include "server/cells/peers.h"
#include "server/cells/transfer_runner.h"
#include "server/cluster/cluster.h"
#include "server/config/storage.h"
#include "server/jobs/keyring_maintenance.h"
#include "server/jobs/task_runner.h"
#include "server/jobs/transit_use_counts.h"
#include "server/lifecycle/lifecycle.h"
#include "server/pipeline/forwarding.h"
#include "server/sys/mounts/remount.h"
#include "server/sys/plugin_catalog.h"
#include "server/sys/routes.h"
#include "server/tenancy/external_keys.h"
#include "server/tenancy/mount_changes.h"
#include "server/tenancy/namespace_changes.h"
#include "server/tenancy/rate_counters.h"

DEFINE_CLEANUP(Node, node_close)

/* clang-format off */
const TaskKind *const NODE_TASK_KINDS[] = {
    &SWEEP_NAMESPACE_TASK,
    &SWEEP_MOUNT_TASK,
    &REMOUNT_STATUS_TASK,
    &EXPIRE_POLICY_TASK,
    &INDEX_POLICIES_TASK,
    &TOKEN_EXPIRY_TASK,
    &TOKEN_CHILDREN_TASK,
    &TOKEN_LOST_CHILDREN_TASK,
    &TOKEN_TIDY_TASK,
    &SECRET_ID_EXPIRY_TASK,
    &SECRET_ID_SWEEP_TASK,
    &SECRET_ID_TIDY_TASK,
    &BATCH_KEY_EXPIRY_TASK,
    &TRANSIT_ROTATION_TASK,
    &SECRET_EXPIRY_TASK,
    &SECRET_RELEASE_TASK,
    &SECRET_REVOCATION_TASK,
    &DATABASE_ROTATION_TASK,
    NULL,
};
/* clang-format on */

static RESULT answer_forwarded_request(void *node, Arena *arena, RpcMessage message, RpcMessage *out)
{
    return forwarding_answer(&((Node *)node)->services, arena, message, out);
}

static RESULT answer_namespace_keys(void *node, Arena *arena, RpcMessage message, RpcMessage *out)
{
    return keyring_maintenance_answer(&((Node *)node)->job_context, arena, message, out);
}

const RpcHandler NODE_RPC_HANDLERS[] = {
    {"request", answer_forwarded_request},
    {RPC_NAMESPACE_KEYS, answer_namespace_keys},
    {RPC_TRANSIT_USE_COUNTS, transit_use_counts_answer},
    {NULL},
};

Result node_open_database(const Config *config, Engine *engine, size_t cache_bytes, Database *database)
{
    GUARD(store_open(engine, &database->store));
    GUARD(barrier_new(database->store, &database->barrier));
    GUARD(namespace_barriers_new(&database->namespace_barriers));
    database->host = (Host){
        .cell_id = config->cells.id,
        .external_key = external_key_for_mount,
        .config = config,
        .find_backend_type = backend_type_find,
        .default_ttl = config->default_lease_ttl,
        .max_ttl = config->max_lease_ttl,
    };
    GUARD(remote_tasks_new(database, &database->remote_tasks));
    return cache_new(database->store, cache_bytes, &database->cache);
}

void node_close_database(Database *database)
{
    remote_tasks_free(TAKE(database->remote_tasks));
    if (database->cache != NULL)
        cache_free(database->cache);
    if (database->namespace_barriers != NULL)
        namespace_barriers_free(database->namespace_barriers);
    if (database->barrier != NULL)
        barrier_free(database->barrier);
    if (database->store != NULL)
        store_close(database->store);
}

static RESULT start_cluster(Node *node, const OpenedStorage *storage)
{
    const ClusterOptions options = {
        .config = node->config,
        .database = &node->database,
        .lifecycle = node->lifecycle,
        .postgres = storage->postgres,
        .postgres_options = &storage->postgres_options,
        .rpc_handlers = NODE_RPC_HANDLERS,
        .rpc_context = node,
    };
    return cluster_start(&options, &node->cluster);
}

static RESULT start_jobs(Node *node)
{
    node->job_context = (JobContext){&node->database, node->lifecycle, node->cluster};
    GUARD(task_runner_start(&node->job_context, NODE_TASK_KINDS, &node->task_runner));
    GUARD(transfer_runner_start(&node->job_context, node->peers, node->audit, &node->transfer_runner));
    return keyring_maintenance_start(&node->job_context, &node->keyrings);
}

/* A receiver's outage must not keep a node from starting: requests fail anyway while they cannot be recorded. But
 * nothing waits for the entries of a self-initialisation, so they would be lost. */
static DeviceTest audit_test_at_start(const Node *node)
{
    const bool will_initialise = node->config->initialize.group_count > 0 && !lifecycle_is_initialised(node->lifecycle);
    return will_initialise ? DEVICE_TEST_MUST_PASS : DEVICE_TEST_MAY_FAIL;
}

Result node_open(const Config *config, Node **out)
{
    SCOPED(node_close) Node *node = calloc(1, sizeof *node);
    ENSURE_ALLOCATED(node);
    node->config = config;
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    OpenedStorage storage;
    GUARD(storage_open(arena, &config->storage, &storage));
    GUARD(node_open_database(config, storage.engine, config->cache_bytes, &node->database));
    GUARD(rate_counters_new(&node->rate_counters));
    GUARD(peers_new(&config->cells, &node->peers));
    GUARD(lifecycle_new(config, &node->database, &node->lifecycle));
    GUARD(audit_new(config, audit_test_at_start(node), &node->audit));
    if (storage.postgres != NULL)
        GUARD(start_cluster(node, &storage));
    node->services = (Services){
        .config = config,
        .database = &node->database,
        .lifecycle = node->lifecycle,
        .audit = node->audit,
        .cluster = node->cluster,
        .peers = node->peers,
        .rate_counters = node->rate_counters,
        .sys_backend = &SYS_BACKEND,
    };
    GUARD(start_jobs(node));
    *out = TAKE(node);
    return OK;
}

void node_close(Node *node)
{
    if (node->transfer_runner != NULL)
        transfer_runner_stop(node->transfer_runner);
    if (node->lifecycle != NULL)
        lifecycle_stop(node->lifecycle);
    if (node->task_runner != NULL)
        task_runner_stop(node->task_runner);
    remote_tasks_free(TAKE(node->database.remote_tasks));
    if (node->keyrings != NULL)
        keyring_maintenance_stop(node->keyrings);
    cluster_stop(node->cluster);
    if (node->lifecycle != NULL)
        lifecycle_free(node->lifecycle);
    if (node->peers != NULL)
        peers_free(node->peers);
    if (node->audit != NULL)
        audit_free(node->audit);
    node_close_database(&node->database);
    if (node->rate_counters != NULL)
        rate_counters_free(node->rate_counters);
    free(node);
}
