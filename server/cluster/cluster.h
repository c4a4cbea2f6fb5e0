/* The servers that share a PostgreSQL database: which of them is active, and how the others reach it.
 *
 * A node on embedded storage has no cluster. Every call here takes NULL for that, and such a node is always active. */
#pragma once

#include "server/cluster/rpc_message.h"
#include "server/lifecycle/lifecycle.h"
#include "storage/postgres/postgres.h"

typedef struct Cluster Cluster;

/* How the active node answers one kind of message. Nodes of different versions meet, so never rename a kind. */
typedef struct {
    const char *kind;
    RESULT (*answer)(void *context, Arena *arena, RpcMessage message, RpcMessage *out);
} RpcHandler;

/* All that it points to must outlive the cluster, except `postgres_options`. */
typedef struct {
    const Config *config;
    Database *database;
    Lifecycle *lifecycle;
    Postgres *postgres;
    const PostgresOptions *postgres_options;
    const RpcHandler *rpc_handlers; /* besides the cluster's own; the last has no kind */
    void *rpc_context;
} ClusterOptions;

/* Binds the cluster addresses. From then on the node tries to acquire the HA lock whenever it is unsealed. No handler
 * is called before it is unsealed. */
RESULT cluster_start(const ClusterOptions *options, Cluster **out);

/* Answers the forwarded requests under way, releases the lock, and frees. */
void cluster_stop(Cluster *cluster);

/* Whether other nodes are expected: `ha_enabled`. */
bool cluster_is_ha(const Cluster *cluster);

/* Whether this node holds the lock, with time left on its lease. A transaction begun afterwards sees every commit
 * that was acknowledged before. Never waits. */
bool cluster_is_active(const Cluster *cluster);

/* Whether operators see this node as a standby. Without `ha_enabled` it never is one. */
bool cluster_is_standby(const Cluster *cluster);

/* Whether this node, while unsealed, has seen nobody hold the lock for this long. */
bool cluster_has_lacked_leader_for(const Cluster *cluster, Duration time);

/* Whether this node is an unsealed standby whose database has not answered for longer than a failover takes. */
bool cluster_is_cut_off(const Cluster *cluster);

/* Has changed(context) called, from the election thread, when the node becomes or stops being active. There is one
 * observer at most; NULL removes it. */
void cluster_observe(Cluster *cluster, void (*changed)(void *context), void *context);

/* After the root key has changed: waits, briefly, until the standbys have fetched it. One that has no automatic seal
 * could otherwise be cut off by a step-down that follows at once. */
void cluster_await_root_key_handover(Cluster *cluster);

/* Stops serving, releases the lock, and leaves it to the others for a moment. */
void cluster_step_down(Cluster *cluster);

/* Sends a message to the active node and waits for the answer of the RpcHandler of that kind. It fails
 * with ERR_NOT_ACTIVE if the message is sure to have had no effect, and otherwise as the active node did, or with
 * ERR_UNAVAILABLE. */
RESULT cluster_call(Cluster *cluster, Arena *arena, const char *kind, RpcMessage message, Duration timeout,
                    RpcMessage *out);

/* What `sys/leader` and `sys/ha-status` show, in the arena. */
Json *cluster_describe_leader(Cluster *cluster, Arena *arena);
Json *cluster_describe_nodes(Cluster *cluster, Arena *arena, const Config *config);
