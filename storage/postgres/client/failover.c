#include "storage/postgres/client/failover.h"

#include <stdatomic.h>

#include "base/log.h"
#include "base/os/ticker.h"

#define TICK (250 * MILLISECOND)
#define PROBE_INTERVAL (4 * SECOND)
#define URGENT_PROBE_INTERVAL SECOND
/* Whatever connect_timeout says: the address may move while a probe hangs. */
#define PROBE_TIME (4 * SECOND)
/* How long a writable host waits for the one in use. While that is healthy, the other may be a deposed primary. */
#define PATIENCE (3 * SECOND)
#define URGENT_PATIENCE SECOND

typedef enum {
    FOR_QUERIES,
    FOR_LOCK,
    FOR_PROBE,
} Purpose;

struct Target {
    const char *url;
    Ticker *prober;
    Duration probed_at; /* the prober's own */
    atomic_bool is_ending;
    _Atomic uint64_t generation; /* grows under the mutex */

    pthread_mutex_t mutex; /* guards what follows */
    HostAddress address;
    int64_t started_at; /* the server's; 0 until one has answered */
    int64_t timeline;   /* the server's; 0 if it is not known */
    bool is_writable;   /* when it last answered */
    bool is_healthy;    /* it answers, and either takes writes or follows a server that does */
    bool has_lost_query;
};

typedef struct {
    Target *target;
    Purpose purpose;
    uint64_t generation; /* in which it began */
    Duration cancelled_at;
} Search;

static bool is_cancelled(void *context)
{
    const Search *search = context;
    return search->target->generation != search->generation || search->target->is_ending ||
           clock_monotonic() >= search->cancelled_at;
}

/* The caller holds the mutex. */
static HostPreference preference_for(const Target *target, Purpose purpose)
{
    /* Reads on a replica must not wait for a primary that is unreachable. */
    if (!target->is_writable && purpose != FOR_PROBE)
        return PREFER_ANY;
    /* A primary that has lost its disk or its synchronous replica still says that it takes writes. */
    return target->is_writable && target->is_healthy ? PREFER_WRITABLE : PREFER_LATEST_PRIMARY;
}

static HostSearch plan(Search *search, Duration deadline)
{
    Target *target = search->target;
    HOLD_MUTEX(&target->mutex);
    search->generation = target->generation;
    return (HostSearch){
        .url = target->url,
        .is_operators = true,
        .application_name = search->purpose == FOR_PROBE ? "coffer-probe" : "coffer",
        .preference = preference_for(target, search->purpose),
        .identifies = true,
        .first = target->address,
        .patience = target->is_healthy ? PATIENCE : URGENT_PATIENCE,
        .deadline = deadline,
        .is_cancelled = is_cancelled,
        .context = search,
    };
}

/* The caller holds the mutex. */
static bool should_move(const Target *target, Purpose purpose, const FoundHost *found)
{
    if (found->started_at == target->started_at)
        return target->has_lost_query || (found->is_writable && !target->is_writable);
    if (found->is_writable || purpose == FOR_LOCK)
        return true;
    /* An address may lead to several replicas in turn, and moving among them would never end. */
    return purpose == FOR_PROBE && !target->is_writable && !target->is_healthy;
}

/* A primary that takes the lock's renewals may still refuse a new connection, as at its `max_connections`. Leaving it
 * for one that was promoted earlier would lose every commit since. The caller holds the mutex. */
static bool is_deposed(const Target *target, const FoundHost *found)
{
    return target->is_writable && target->is_healthy && found->timeline != 0 && found->timeline < target->timeline;
}

static void log_move(const FoundHost *found)
{
    log_info("storage", "now using the %s database server at %s, port %s",
             found->is_writable ? "writable" : "read-only", PQhost(found->link), PQport(found->link));
}

static RESULT adopt_server(Search *search, const FoundHost *found)
{
    Target *target = search->target;
    HOLD_MUTEX(&target->mutex);
    const bool is_same_server = found->started_at == target->started_at;
    ENSURE(is_same_server || target->generation == search->generation, ERR_UNAVAILABLE,
           "postgresql: this node has moved to another database server");
    ENSURE(is_same_server || !is_deposed(target, found), ERR_UNAVAILABLE,
           "postgresql: the primary takes no new connection, and the host that does has been deposed");
    if (is_same_server && found->timeline != 0)
        target->timeline = found->timeline;
    if (should_move(target, search->purpose, found)) {
        if (!is_same_server && target->started_at != 0)
            log_move(found);
        target->address = found->address;
        target->started_at = found->started_at;
        target->timeline = is_same_server ? target->timeline : found->timeline;
        target->is_writable = target->is_healthy = found->is_writable;
        target->has_lost_query = false;
        target->generation++;
    } else if (is_same_server) {
        target->address = found->address;
    } else {
        ENSURE(!target->is_writable, ERR_UNAVAILABLE, "postgresql: a new connection reaches only a read-only server");
    }
    search->generation = target->generation;
    return OK;
}

static RESULT search_once(Search *search, Duration deadline, PGconn **out)
{
    const HostSearch hosts = plan(search, deadline);
    FoundHost found;
    GUARD(hosts_connect(&hosts, &found));
    const Result taken = adopt_server(search, &found);
    if (failed(taken))
        PQfinish(TAKE(found.link));
    *out = found.link;
    return taken;
}

Result target_connect(Target *target, bool is_for_lock, Duration deadline, PGconn **out, uint64_t *generation)
{
    Search search = {target, is_for_lock ? FOR_LOCK : FOR_QUERIES, .cancelled_at = INT64_MAX};
    Result result = search_once(&search, deadline, out);
    if (failed(result) && target->generation != search.generation)
        result = search_once(&search, deadline, out);
    *generation = search.generation;
    return result;
}

void target_report(Target *target, uint64_t generation, TargetState state)
{
    HOLD_MUTEX(&target->mutex);
    if (generation != target->generation)
        return;
    target->is_healthy = state == TARGET_WRITABLE || state == TARGET_FOLLOWING;
    target->has_lost_query |= state == TARGET_LOST;
    if (state != TARGET_UNREACHABLE && state != TARGET_LOST)
        target->is_writable = state == TARGET_WRITABLE;
}

uint64_t target_generation(const Target *target)
{
    return target->generation;
}

static Duration probe_interval(Target *target)
{
    HOLD_MUTEX(&target->mutex);
    return target->is_healthy ? PROBE_INTERVAL : URGENT_PROBE_INTERVAL;
}

static Duration probe_if_due(void *context)
{
    Target *target = context;
    const Duration now = clock_monotonic();
    if (now < target->probed_at + probe_interval(target))
        return TICK;
    target->probed_at = now;
    Search search = {target, FOR_PROBE, .cancelled_at = now + PROBE_TIME};
    PGconn *link = NULL;
    if (!failed(search_once(&search, search.cancelled_at, &link))) /* the lock's connection reports an outage */
        PQfinish(link);
    return TICK;
}

Result target_start_probing(Target *target)
{
    target->probed_at = clock_monotonic();
    return ticker_start("database-probe", probe_if_due, target, &target->prober);
}

static void stop_probing(void *context)
{
    Target *target = context;
    target->is_ending = true;
    if (target->prober != NULL)
        ticker_stop(target->prober);
}

Result target_new(Arena *arena, const char *url, Target **out)
{
    Target *target = *out = ARENA_NEW(arena, Target);
    ENSURE_ALLOCATED(target);
    /* As if it had been writable, so that the first connection looks for a primary. */
    *target = (Target){.url = url, .mutex = PTHREAD_MUTEX_INITIALIZER, .is_writable = true};
    return arena_defer(arena, stop_probing, target);
}
