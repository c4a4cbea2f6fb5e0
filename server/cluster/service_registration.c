#include "server/cluster/service_registration.h"

#include <stdatomic.h>

#include "api/version.h"
#include "base/os/ticker.h"
#include "server/cluster/kubernetes_pod.h"

#define MODULE "service_registration.kubernetes"
#define CALL_TIMEOUT (3 * SECOND)
#define FIRST_PAUSE (100 * MILLISECOND)
#define LONGEST_PAUSE (5 * SECOND)
#define UNTIL_WOKEN INT64_MAX

struct Registration {
    Arena *arena; /* holds all of this */
    const Config *config;
    Lifecycle *lifecycle;
    Cluster *cluster;
    LifecycleObserver observer;
    Pod pod;
    Ticker *ticker;
    Duration pause; /* after the next failure */
    _Atomic NodeState state;
    atomic_bool knows_state;
};

static void set_label(Json *labels, const char *name, bool truth)
{
    json_set_str(labels, name, truth ? STR("true") : STR("false"));
}

static RESULT label_pod(const Registration *registration, NodeState state)
{
    SCOPED(arena_free) Arena *arena = arena_new(16384);
    ENSURE_ALLOCATED(arena);
    Json *labels = json_new_object(arena);
    const bool is_standby = state == NODE_UNSEALED && cluster_is_standby(registration->cluster);
    set_label(labels, "openbao-active", state == NODE_UNSEALED && !is_standby);
    set_label(labels, "openbao-sealed", state == NODE_UNINITIALISED || state == NODE_SEALED);
    set_label(labels, "openbao-initialized", state != NODE_UNINITIALISED);
    set_label(labels, "openbao-perf-standby", is_standby && !registration->config->disable_standby_reads);
    json_set_str(labels, "openbao-version", STR(OPENBAO_VERSION));
    return pod_set_labels(arena, &registration->pod, labels, CALL_TIMEOUT);
}

static bool try_to_label(const Registration *registration, NodeState state)
{
    const bool succeeded = !failed(label_pod(registration, state));
    if (!succeeded)
        log_warn(MODULE, "could not label the pod: %s", error_message());
    return succeeded;
}

static void note_role(void *context)
{
    ticker_wake(((Registration *)context)->ticker);
}

static void note_state(void *context, NodeState state)
{
    Registration *registration = context;
    registration->state = state;
    registration->knows_state = true;
    ticker_wake(registration->ticker);
}

static Duration keep_labels(void *context)
{
    Registration *registration = context;
    if (!registration->knows_state || try_to_label(registration, registration->state)) {
        registration->pause = FIRST_PAUSE;
        return UNTIL_WOKEN;
    }
    const Duration pause = registration->pause;
    registration->pause = 2 * pause < LONGEST_PAUSE ? 2 * pause : LONGEST_PAUSE;
    return pause;
}

RESULT registration_start(const Config *config, Lifecycle *lifecycle, Cluster *cluster, Registration **out)
{
    const TypedBlock *block = &config->service_registration;
    *out = NULL;
    if (block->type.len == 0)
        return OK;
    ENSURE(str_is(block->type, "kubernetes"), ERR_INVALID, "%s: unknown service_registration type \"%s\"",
           block->where.ptr, block->type.ptr);

    SCOPED(arena_free) Arena *arena = arena_new(1024);
    ENSURE_ALLOCATED(arena);
    Registration *registration = ARENA_NEW(arena, Registration);
    ENSURE_ALLOCATED(registration);
    *registration = (Registration){arena, config, lifecycle, cluster, {note_state, registration}, .pause = FIRST_PAUSE};
    GUARD(error_context(pod_locate(arena, block, &registration->pod), "%s", block->where.ptr));
    GUARD(ticker_start("registration", keep_labels, registration, &registration->ticker));
    lifecycle_observe(lifecycle, &registration->observer);
    cluster_observe(cluster, note_role, registration);
    registration->arena = TAKE(arena);
    *out = registration;
    return OK;
}

void registration_stop(Registration *registration)
{
    cluster_observe(registration->cluster, NULL, NULL);
    lifecycle_stop_observing(registration->lifecycle, &registration->observer);
    ticker_stop(registration->ticker);
    /* A server that has shut down bears the labels of one that was never initialised. */
    try_to_label(registration, NODE_UNINITIALISED);
    arena_free(registration->arena);
}
