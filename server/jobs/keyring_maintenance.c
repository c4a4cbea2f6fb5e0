#include "server/jobs/keyring_maintenance.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/os/ticker.h"
#include "seal/barrier/maintenance.h"
#include "seal/barrier/namespace_barriers.h"
#include "server/tenancy/namespace_seal.h"
#include "storage/keyspace.h"

#define IDLE_PAUSE (100 * MILLISECOND)
#define EXCHANGE_INTERVAL (2 * SECOND)
#define EXCHANGE_TIMEOUT SECOND

struct KeyringMaintenanceJob {
    const JobContext *job;
    Ticker *ticker;
    Position seal_rows_seen;
    bool must_check_sealed;
    Duration next_exchange;
    Duration next_step;
    Throttle throttle;
    size_t next_keyring; /* they take turns, so that a long re-encryption delays no other */
};

/* Lists the server's barrier first, then those of the unsealed namespaces. */
static RESULT list_barriers(const Database *database, Arena *arena, Barrier ***out, size_t *count)
{
    ENSURE_ALLOCATED(arena);
    NamespaceBarrier *namespace_barriers = NULL;
    size_t sealable_count = 0;
    GUARD(namespace_barriers_list(database->namespace_barriers, arena, &namespace_barriers, &sealable_count));
    *out = ARENA_ARRAY(arena, Barrier *, sealable_count + 1);
    ENSURE_ALLOCATED(*out);
    (*out)[0] = database->barrier;
    for (size_t i = 0; i < sealable_count; i++)
        (*out)[i + 1] = namespace_barriers[i].barrier;
    *count = sealable_count + 1;
    return OK;
}

static RESULT keys_message(const JobContext *job, Arena *arena, RpcMessage *out)
{
    const Json *keys = NULL;
    GUARD(namespace_barriers_export(job->database, arena, &keys));
    *out = (RpcMessage){json_new_object(arena), json_to_text(arena, keys)};
    return arena_check(arena);
}

static RESULT take_keys(const JobContext *job, Arena *arena, RpcMessage message)
{
    const Json *keys = NULL;
    GUARD(json_parse(arena, message.body, NULL, &keys));
    return namespace_barriers_import(job->database, keys);
}

/* Keys go both ways, since a node may become the active one just after its restart. */
Result keyring_maintenance_answer(const JobContext *job, Arena *arena, RpcMessage message, RpcMessage *out)
{
    ENSURE(cluster_is_active(job->cluster), ERR_NOT_ACTIVE, "this node is not the active one");
    GUARD(take_keys(job, arena, message));
    return keys_message(job, arena, out);
}

static RESULT exchange_keys(const JobContext *job, Arena *arena)
{
    RpcMessage ours;
    RpcMessage theirs;
    GUARD(keys_message(job, arena, &ours));
    GUARD(cluster_call(job->cluster, arena, RPC_NAMESPACE_KEYS, ours, EXCHANGE_TIMEOUT, &theirs));
    return take_keys(job, arena, theirs);
}

static void follow_namespace_barriers(KeyringMaintenanceJob *maintenance, Arena *arena, bool is_active)
{
    const Database *database = maintenance->job->database;
    const Position head = store_head(database->store);
    const KeyRange rows = key_range_of_prefix(arena, STR(KEYSPACE_NAMESPACE_SEAL));
    if (store_range_changed_since(database->store, rows, maintenance->seal_rows_seen) ||
        namespace_barriers_take_changed(database->namespace_barriers)) {
        maintenance->must_check_sealed = true;
        maintenance->next_exchange = 0;
    }
    maintenance->seal_rows_seen = head;
    if (maintenance->must_check_sealed)
        maintenance->must_check_sealed = failed(namespace_barriers_refresh(database));

    if (is_active || clock_monotonic() < maintenance->next_exchange)
        return;
    const bool is_done = !failed(exchange_keys(maintenance->job, arena));
    maintenance->next_exchange = clock_monotonic() + (is_done ? EXCHANGE_INTERVAL : EXCHANGE_INTERVAL / 8);
}

static void wake_all(Barrier **barriers, size_t count)
{
    for (size_t i = 0; i < count; i++)
        maintenance_wake(barriers[i]);
}

/* Returns how long to rest. */
static Duration step(KeyringMaintenanceJob *maintenance, Barrier **barriers, size_t count)
{
    for (size_t tried = 0; tried < count; tried++) {
        Barrier *barrier = barriers[maintenance->next_keyring++ % count];
        if (!maintenance_is_due(barrier))
            continue;
        const bool was_paused = maintenance->throttle.is_paused;
        Duration rest = 0;
        const Result result = maintenance_work(barrier, &maintenance->throttle, &rest);
        if (was_paused && !maintenance->throttle.is_paused)
            wake_all(barriers, count);
        if (!failed(result) || result.kind == ERR_CONFLICT)
            return rest;
        log_failure_origin("keyring", result);
        if (result.kind != ERR_UNAVAILABLE && result.kind != ERR_NOT_ACTIVE)
            log_error("keyring", "the upkeep of a keyring failed: %s", error_message());
        break;
    }
    return IDLE_PAUSE;
}

static Duration tick(void *context)
{
    KeyringMaintenanceJob *maintenance = context;
    const JobContext *job = maintenance->job;
    SCOPED(arena_free) Arena *arena = arena_new(0);
    Barrier **barriers = NULL;
    size_t count = 0;
    if (failed(list_barriers(job->database, arena, &barriers, &count)))
        return IDLE_PAUSE;

    const bool is_unsealed = lifecycle_is_unsealed(job->lifecycle);
    const bool is_active = is_unsealed && cluster_is_active(job->cluster);
    if (is_unsealed)
        follow_namespace_barriers(maintenance, arena, is_active);
    else /* a namespace may have been unsealed just as the node was sealed */
        namespace_barriers_drop_all(job->database->namespace_barriers);
    if (!is_active) {
        wake_all(barriers, count);
        maintenance->next_keyring = 0; /* the server's keyring has the throttle */
        return IDLE_PAUSE;
    }
    if (clock_monotonic() >= maintenance->next_step) {
        const Duration rest = step(maintenance, barriers, count);
        maintenance->next_step = clock_monotonic() + rest;
    }
    const Duration left = maintenance->next_step - clock_monotonic();
    return left < IDLE_PAUSE ? left : IDLE_PAUSE;
}

Result keyring_maintenance_start(const JobContext *job, KeyringMaintenanceJob **out)
{
    KeyringMaintenanceJob *maintenance = malloc(sizeof *maintenance);
    ENSURE_ALLOCATED(maintenance);
    *maintenance = (KeyringMaintenanceJob){.job = job, .throttle.records_per_second = DEFAULT_RECORDS_PER_SECOND};
    const Result started = ticker_start("keyrings", tick, maintenance, &maintenance->ticker);
    if (failed(started))
        free(maintenance);
    else
        *out = maintenance;
    return started;
}

static RESULT store_counts(const JobContext *job)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    Barrier **barriers = NULL;
    size_t count = 0;
    GUARD(list_barriers(job->database, arena, &barriers, &count));
    for (size_t i = 0; i < count; i++)
        GUARD(maintenance_flush(barriers[i]));
    return OK;
}

void keyring_maintenance_stop(KeyringMaintenanceJob *maintenance)
{
    ticker_stop(maintenance->ticker);
    const JobContext *job = maintenance->job;
    if (job_may_write(job) && failed(store_counts(job)))
        log_warn("keyring", "cannot store the count of encryptions: %s", error_message());
    free(maintenance);
}
