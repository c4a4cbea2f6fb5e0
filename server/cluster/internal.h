/* What the files of this folder share. */
#pragma once

#include <stdatomic.h>

#include "server/cluster/addresses.h"
#include "server/cluster/cluster.h"
#include "server/cluster/peer_connection.h"
#include "server/lifecycle/lifecycle.h"

#define MAX_IDLE_CONNECTIONS 256
#define MAX_STANDBYS 64

/* The active node, as it has described itself in storage. */
typedef struct {
    Arena *arena; /* holds the record; NULL while no leader is known */
    const Json *record;
    SSL_CTX *tls;
} Leader;

typedef struct {
    PeerConnection *connection;
    Duration last_used;
} IdleConnection;

/* A standby, as it has described itself to the active node. */
typedef struct {
    Arena *arena; /* holds the description; NULL in a free slot */
    const Json *description;
    Duration heard_at;
} Standby;

/* A standby's query for the active node's position in the commit log: Raft calls it a read index. All requests that are
 * waiting share one query. The counters number the queries. */
typedef struct {
    pthread_mutex_t mutex;
    pthread_cond_t answered;
    uint64_t begun;
    uint64_t ended;
    uint64_t confirmed; /* the latest that this node has caught up with */
} ReadIndex;

struct Cluster {
    Arena *arena; /* holds all of this */
    const Config *config;
    Database *database;
    Lifecycle *lifecycle;
    const RpcHandler *rpc_handlers;
    void *rpc_context;
    Postgres *postgres;
    bool is_ha;
    Duration lease;
    Str api_addr;
    Str cluster_addr;
    LifecycleObserver lifecycle_observer;
    struct Election *election;
    struct RpcServer *rpc_server;
    struct Heartbeat *heartbeat;
    ReadIndex read_index;

    /* On the monotonic clock. */
    _Atomic Duration active_until; /* 0 on a standby */
    _Atomic Duration fresh_as_of;  /* a standby has applied every commit that was acknowledged before this */
    _Atomic Duration leader_seen_at;
    _Atomic Duration leader_heard_at;  /* its latest answer to any call */
    _Atomic Duration leader_active_at; /* when it last took a heartbeat, which only an active node does */
    _Atomic Duration database_heard_at;
    _Atomic uint64_t root_keys_given;
    atomic_bool is_replica;
    atomic_bool lock_is_free;
    _Atomic uint64_t generation; /* grows whenever `leader` is replaced */

    pthread_mutex_t mutex; /* guards what follows */
    Leader leader;
    IdleConnection idle_connections[MAX_IDLE_CONNECTIONS]; /* to that leader; the latest used is the last */
    size_t idle_connection_count;
    Standby standbys[MAX_STANDBYS];
    void (*changed)(void *context);
    void *observer;
};

/* election.c: the thread that follows the log, and takes, renews and releases the lock. */
RESULT election_start(Cluster *cluster);
void election_stop(struct Election *election);
void election_wake(struct Election *election);
/* These two are ClusterHooks. */
RESULT election_begin_init(Cluster *cluster);
void election_end_init(Cluster *cluster);

/* leader_record.c */

/* Stores this node as the leader, with a new key for the connections. */
RESULT leader_announce(Cluster *cluster);
/* Reads the stored leader, and switches to it if it has changed. */
RESULT leader_refresh(Cluster *cluster);
void leader_forget(Cluster *cluster);

/* How to reach the leader, for one call or connection. The caller frees `tls`, which is NULL if no leader is known. */
typedef struct {
    SSL_CTX *tls;
    Str address; /* host:port */
    uint64_t generation;
} LeaderContact;
LeaderContact leader_contact(Cluster *cluster, Arena *arena);

/* rpc_client.c: closes the idle connections that were last used before `since`. */
void rpc_close_idle(Cluster *cluster, Duration since);

/* rpc_server.c: the threads that answer other nodes. */
RESULT rpc_server_start(Cluster *cluster);
void rpc_server_stop(struct RpcServer *server);

/* rpc_handlers.c: calls the handler of that kind. */
RESULT answer_message(Cluster *cluster, Arena *arena, Str kind, RpcMessage message, RpcMessage *out);

/* The cluster's own kinds of message, and their handlers. The context is the cluster. */
#define RPC_READ_INDEX "question"
#define RPC_HEARTBEAT "heartbeat"
#define RPC_ROOT_KEY "root-key"
RESULT answer_read_index(void *context, Arena *arena, RpcMessage message, RpcMessage *out);
RESULT answer_heartbeat(void *context, Arena *arena, RpcMessage message, RpcMessage *out);
RESULT answer_root_key(void *context, Arena *arena, RpcMessage message, RpcMessage *out);

/* root_key_handover.c: one of the ClusterHooks. */
RESULT root_key_fetch(Cluster *cluster, Arena *arena, Str *out);

/* heartbeat.c: the thread by which a standby reports to the active node. */
bool heartbeat_reaches_leader(const Cluster *cluster);
RESULT heartbeat_start(Cluster *cluster);
void heartbeat_stop(struct Heartbeat *heartbeat);
