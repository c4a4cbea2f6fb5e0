/* Leader election. On a standby this thread follows the commit log and tries to acquire the HA lock when it is free. On
 * the holder it renews the lease, and lets the node serve only while the lease is certain to hold. */
#include "base/metrics.h"
#include "base/os/ticker.h"
#include "server/cluster/internal.h"
#include "storage/keyspace.h"

#define TICK (50 * MILLISECOND)
#define RENEWALS_IN_A_LEASE 6
/* The node gives up this part of its lease early, in case its clock and the database's run at different rates. */
#define MARGIN_IN_A_LEASE 10
#define STEP_DOWN_PAUSE (2 * SECOND)
#define INIT_LOCK_TIME (10 * SECOND)

DEFINE_METRIC(lost_metric, METRIC_SUMMARY, "core.leadership_lost")
DEFINE_METRIC(setup_failed_metric, METRIC_SUMMARY, "core.leadership_setup_failed")

typedef struct Election {
    Cluster *cluster;
    Ticker *ticker;
    atomic_uint initialisations;
    atomic_bool is_ready_to_write;

    pthread_mutex_t mutex; /* held all through a tick; guards what follows */
    bool holds_lock;
    bool has_held_lock;
    bool is_announced;
    bool was_active;
    bool has_logged_failure;
    Duration taken_at;
    Duration renewed_at; /* when the last renewal that succeeded was sent */
    Duration may_write_at;
    Duration may_acquire_at;
    uint64_t failovers_seen; /* by the last renewal */
    Position seal_rows_seen;
} Election;

static Store *store_of(const Election *election)
{
    return election->cluster->database->store;
}

static Lifecycle *lifecycle_of(const Election *election)
{
    return election->cluster->lifecycle;
}

static bool wants_lock(const Election *election)
{
    return lifecycle_is_unsealed(lifecycle_of(election)) || election->initialisations > 0;
}

static void stop_serving(Election *election)
{
    election->cluster->active_until = 0;
    store_stop_writing(store_of(election));
    if (election->is_announced)
        metric_observe_since(lost_metric, election->taken_at);
    election->holds_lock = false;
    election->is_announced = false;
    election->is_ready_to_write = false;
}

/* It stops serving first: the next holder may start at once. */
static void resign(Election *election)
{
    if (!election->holds_lock)
        return;
    stop_serving(election);
    if (failed(postgres_lock_release(election->cluster->postgres)))
        log_warn("core", "could not release the lock, so it runs out by itself: %s", error_message());
}

/* Tells the lifecycle if another node has changed the seals' rows, by initialising or by rotating a key. */
static RESULT refresh_lifecycle(Election *election)
{
    static const char END[] = {KEYSPACE_SEAL[0] + 1};
    const Position head = store_head(store_of(election));
    if (store_range_changed_since(store_of(election), (KeyRange){STR(KEYSPACE_SEAL), str_bytes(END, 1)},
                                  election->seal_rows_seen))
        GUARD(lifecycle_refresh(lifecycle_of(election)));
    election->seal_rows_seen = head;
    return OK;
}

static RESULT set_up_leadership(Election *election)
{
    if (!election->is_ready_to_write) {
        lifecycle_start_session(lifecycle_of(election)); /* attempts from an earlier leadership stay cancelled */
        GUARD(store_start_writing(store_of(election)));
        GUARD(lifecycle_refresh(lifecycle_of(election)));
        election->is_ready_to_write = true;
    }
    if (election->is_announced || !lifecycle_is_unsealed(lifecycle_of(election)))
        return OK;
    if (election->cluster->is_ha)
        GUARD(leader_announce(election->cluster));
    election->is_announced = true;
    log_info("core", "acquired lock, enabling active operation");
    return OK;
}

static RESULT renew(Election *election)
{
    const Duration sent_at = clock_monotonic();
    const uint64_t failovers = postgres_moves(election->cluster->postgres);
    bool is_held = false;
    GUARD(postgres_lock_renew(election->cluster->postgres, &is_held));
    election->renewed_at = sent_at;
    election->failovers_seen = failovers;
    election->cluster->database_heard_at = clock_monotonic();
    if (!is_held) {
        log_warn("core", "leadership lost, stopping active operation");
        stop_serving(election);
    }
    return OK;
}

static RESULT lead(Election *election)
{
    Cluster *cluster = election->cluster;
    /* A renewal also shows whether another database server has all that this node has committed. */
    if (clock_monotonic() >= election->renewed_at + cluster->lease / RENEWALS_IN_A_LEASE ||
        postgres_moves(cluster->postgres) != election->failovers_seen)
        GUARD(renew(election));
    if (!election->holds_lock || clock_monotonic() < election->may_write_at)
        return OK;
    if (failed(set_up_leadership(election))) {
        const Result failure = FAIL(ERR_INTERNAL, "cannot become active: %s", error_message());
        metric_observe_since(setup_failed_metric, election->taken_at);
        election->may_acquire_at = clock_monotonic() + STEP_DOWN_PAUSE;
        resign(election);
        return failure;
    }
    if (election->is_announced)
        cluster->active_until = election->renewed_at + cluster->lease - cluster->lease / MARGIN_IN_A_LEASE;
    return OK;
}

/* A server without `ha_enabled` takes the lock from its own earlier run without waiting for the lease, but only
 * once. */
static RESULT try_to_acquire(Election *election, LockState lock)
{
    Cluster *cluster = election->cluster;
    const bool by_force = !cluster->is_ha && !election->has_held_lock;
    const Duration sent_at = clock_monotonic();
    if (lock.is_replica || !wants_lock(election) || sent_at < election->may_acquire_at)
        return OK;
    ENSURE(!lock.is_read_only || !(lock.is_free || by_force), ERR_UNAVAILABLE,
           "the database takes no writes, so no node can be active: see its default_transaction_read_only");
    ENSURE(lock.is_free || by_force || cluster->is_ha, ERR_UNAVAILABLE,
           "another server has taken over the storage: set ha_enabled on both, or stop one");
    LockOutcome outcome = LOCK_REFUSED;
    if (lock.is_free || by_force)
        GUARD(error_context(postgres_lock_take(cluster->postgres, by_force, &outcome), "failed to acquire lock"));
    if (outcome == LOCK_REFUSED)
        return OK;
    election->holds_lock = election->has_held_lock = true;
    election->taken_at = election->renewed_at = sent_at;
    election->may_write_at = outcome == LOCK_TAKEN_UNSEEN && cluster->is_ha ? clock_monotonic() + cluster->lease : 0;
    cluster->lock_is_free = false;
    return lead(election);
}

static RESULT stand_by(Election *election)
{
    Cluster *cluster = election->cluster;
    const Duration asked_at = clock_monotonic();
    LockState lock;
    GUARD(postgres_lock_observe(cluster->postgres, &lock));
    cluster->database_heard_at = clock_monotonic();
    if (atomic_exchange(&cluster->is_replica, lock.is_replica) != lock.is_replica)
        log_info("core", "%s",
                 lock.is_replica ? "the database is a replica: this node does not bid for the lock"
                                 : "the database is a primary: this node now bids for the lock");
    cluster->lock_is_free = lock.is_free;
    GUARD(store_catch_up(store_of(election)));
    /* A database that shows a renewal holds every commit that came before it. */
    cluster->fresh_as_of = time_add(asked_at, lock.age > 0 ? -lock.age : 0);
    /* A node that lacks a new root key may not lead, and must find the leader to ask for it. */
    const Result refreshed = refresh_lifecycle(election);
    if (refreshed.kind != ERR_NOT_ACTIVE) {
        GUARD(refreshed);
        GUARD(try_to_acquire(election, lock));
    }
    if (cluster->is_ha && !election->holds_lock && lifecycle_is_unsealed(lifecycle_of(election)))
        GUARD(leader_refresh(cluster));
    return OK;
}

static void notify_observer(Election *election)
{
    Cluster *cluster = election->cluster;
    const bool is_active = cluster_is_active(cluster);
    if (is_active == election->was_active)
        return;
    election->was_active = is_active;
    if (!is_active)
        log_info("core", "entering standby mode");
    HOLD_MUTEX(&cluster->mutex);
    if (cluster->changed != NULL)
        cluster->changed(cluster->observer);
}

static Duration tick(void *context)
{
    Election *election = context;
    HOLD_MUTEX(&election->mutex);
    if (!wants_lock(election)) {
        resign(election);
        leader_forget(election->cluster);
    }
    /* A commit was refused, or its outcome is unknown. Acquiring the lock again finds out which. */
    if (election->is_ready_to_write && !store_is_writable(store_of(election)))
        stop_serving(election);

    const bool has_failed = failed(election->holds_lock ? lead(election) : stand_by(election));
    if (has_failed && !election->has_logged_failure)
        log_error("core", "%s", error_message());
    election->has_logged_failure = has_failed;
    if (!has_failed && !election->cluster->lock_is_free)
        election->cluster->leader_seen_at = clock_monotonic();
    notify_observer(election);
    postgres_close_idle(election->cluster->postgres);
    return TICK;
}

Result election_start(Cluster *cluster)
{
    Election *election = ARENA_NEW(cluster->arena, Election);
    ENSURE_ALLOCATED(election);
    /* As if it had been active, so that a node that starts as a standby says so. */
    *election = (Election){.cluster = cluster, .mutex = PTHREAD_MUTEX_INITIALIZER, .was_active = cluster->is_ha};
    GUARD(ticker_start("election", tick, election, &election->ticker));
    cluster->election = election;
    return OK;
}

void election_wake(Election *election)
{
    ticker_wake(election->ticker);
}

void election_stop(Election *election)
{
    ticker_stop(election->ticker);
    resign(election);
}

void cluster_step_down(Cluster *cluster)
{
    if (!cluster_is_ha(cluster))
        return;
    Election *election = cluster->election;
    HOLD_MUTEX(&election->mutex);
    log_warn("core", "stepping down from active operation to standby");
    election->may_acquire_at = clock_monotonic() + STEP_DOWN_PAUSE;
    resign(election);
}

Result election_begin_init(Cluster *cluster)
{
    Election *election = cluster->election;
    election->initialisations++;
    election_wake(election);
    const Duration deadline = clock_monotonic() + cluster->lease + INIT_LOCK_TIME;
    while (!election->is_ready_to_write && !lifecycle_is_initialised(lifecycle_of(election))) {
        ENSURE(!cluster->is_replica, ERR_NOT_ACTIVE,
               "this node's database is a replica: initialize a node of the primary");
        ENSURE(clock_monotonic() < deadline, ERR_NOT_ACTIVE,
               "another node holds the lock, or the database does not answer");
        clock_sleep(MILLISECOND);
    }
    return OK;
}

void election_end_init(Cluster *cluster)
{
    cluster->election->initialisations--;
    election_wake(cluster->election);
}
