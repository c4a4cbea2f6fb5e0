/* A standby's calls to the active node, over connections that it keeps open. */
#include "base/crypto/openssl_scope.h"
#include "server/cluster/internal.h"

/* How long a call still waits once the leader has changed or gone. One that stepped down needs a moment to answer, and
 * a frozen one never will. */
#define LEADER_CHANGE_GRACE SECOND
/* Several heartbeats. */
#define SILENCE_TIME (4 * SECOND)

typedef struct {
    Cluster *cluster;
    uint64_t generation;
    Duration changed_at;
} LeaderWatch;

/* On a database replica that lags, the lease of a healthy leader seems to have run out. Such a leader still answers
 * heartbeats, so both signs are needed. */
static bool is_leader_gone(const Cluster *cluster)
{
    return cluster_has_lacked_leader_for(cluster, LEADER_CHANGE_GRACE) &&
           cluster->leader_heard_at < clock_monotonic() - SILENCE_TIME;
}

static bool is_still_worth_waiting(void *context)
{
    LeaderWatch *watch = context;
    if (watch->cluster->generation == watch->generation && !is_leader_gone(watch->cluster))
        watch->changed_at = clock_monotonic();
    return clock_monotonic() < watch->changed_at + LEADER_CHANGE_GRACE;
}

static PeerConnection *take_idle_connection(Cluster *cluster)
{
    HOLD_MUTEX(&cluster->mutex);
    while (cluster->idle_connection_count > 0) {
        PeerConnection *connection = cluster->idle_connections[--cluster->idle_connection_count].connection;
        if (peer_connection_is_alive(connection))
            return connection;
        peer_connection_close(connection);
    }
    return NULL;
}

static void keep_connection(Cluster *cluster, uint64_t generation, PeerConnection **connection)
{
    HOLD_MUTEX(&cluster->mutex);
    if (cluster->generation == generation && cluster->idle_connection_count < MAX_IDLE_CONNECTIONS)
        cluster->idle_connections[cluster->idle_connection_count++] =
            (IdleConnection){TAKE(*connection), clock_monotonic()};
}

void rpc_close_idle(Cluster *cluster, Duration since)
{
    HOLD_MUTEX(&cluster->mutex);
    size_t kept = 0;
    for (size_t i = 0; i < cluster->idle_connection_count; i++) {
        if (cluster->idle_connections[i].last_used < since)
            peer_connection_close(cluster->idle_connections[i].connection);
        else
            cluster->idle_connections[kept++] = cluster->idle_connections[i];
    }
    cluster->idle_connection_count = kept;
}

/* The other end greets once it has checked our key, which in TLS 1.3 comes after our handshake has ended. */
static RESULT open_connection(Arena *arena, const LeaderContact *contact, const Timeouts *timeouts,
                              PeerConnection **out)
{
    RpcMessage greeting;
    GUARD(peer_connection_connect(contact->tls, contact->address, timeouts, out));
    return peer_connection_receive(*out, arena, timeouts, &greeting);
}

static RESULT read_answer(RpcMessage answer, RpcMessage *out)
{
    const Json *failure = json_get(answer.head, "failure");
    *out = (RpcMessage){json_get(answer.head, "content"), answer.body};
    if (failure == NULL)
        return OK;
    const int64_t kind = json_get_int(failure, "kind");
    const bool is_callers = kind > ERR_NONE && (kind <= ERR_UNAVAILABLE || kind == ERR_NOT_ACTIVE);
    return FAIL(is_callers ? (ErrorKind)kind : ERR_INTERNAL, "%.*s", STR_ARG(json_get_str(failure, "message")));
}

Result cluster_call(Cluster *cluster, Arena *arena, const char *kind, RpcMessage message, Duration timeout,
                    RpcMessage *out)
{
    const LeaderContact contact = cluster != NULL ? leader_contact(cluster, arena) : (LeaderContact){0};
    SCOPED(SSL_CTX_free) SSL_CTX *tls = contact.tls;
    ENSURE(tls != NULL, ERR_NOT_ACTIVE, "no node is active");
    Json *head = json_new_object(arena);
    json_set_str(head, "kind", str_of(kind));
    json_set(head, "content", message.head);
    Str encoded;
    GUARD(rpc_message_encode(arena, (RpcMessage){head, message.body}, &encoded));

    LeaderWatch watch = {cluster, contact.generation, clock_monotonic()};
    const Timeouts timeouts = {clock_monotonic() + timeout, is_still_worth_waiting, &watch};
    SCOPED(peer_connection_close) PeerConnection *connection = take_idle_connection(cluster);
    ENSURE(connection != NULL || !failed(open_connection(arena, &contact, &timeouts, &connection)), ERR_NOT_ACTIVE,
           "cannot reach the active node: %s", error_message());
    ENSURE(!failed(peer_connection_send(connection, encoded, &timeouts)), ERR_NOT_ACTIVE,
           "cannot reach the active node: %s", error_message());
    RpcMessage answer;
    ENSURE(!failed(peer_connection_receive(connection, arena, &timeouts, &answer)), ERR_UNAVAILABLE,
           "no answer came from the active node, which may or may not have acted: %s", error_message());
    cluster->leader_heard_at = clock_monotonic();
    const Result answered = read_answer(answer, out);
    if (answered.kind != ERR_NOT_ACTIVE) /* that may have been the other end's last answer before it closes */
        keep_connection(cluster, contact.generation, &connection);
    return answered;
}
