#include "server/registration/registration.h"

#include "server/cluster/cluster.h"
#include "server/lifecycle.h"
#include "server/registration/pod.h"
#include "server/version.h"

#define MODULE "service_registration.kubernetes"
#define CALL_TIMEOUT (3 * SECOND)
#define FIRST_PAUSE (100 * MILLISECOND)
#define LONGEST_PAUSE (5 * SECOND)

struct Registration {
    Arena *arena; /* holds all of this */
    const Node *node;
    LifecycleObserver observer;
    Pod pod;
    pthread_t thread;

    pthread_mutex_t mutex;
    pthread_cond_t changed;
    NodeState state;
    bool has_news; /* of a state that has not been tried yet */
    bool is_stopping;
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
    const Node *node = registration->node;
    const bool is_standby = state == NODE_UNSEALED && cluster_is_standby(node->cluster);
    set_label(labels, "openbao-active", state == NODE_UNSEALED && !is_standby);
    set_label(labels, "openbao-sealed", state == NODE_UNINITIALISED || state == NODE_SEALED);
    set_label(labels, "openbao-initialized", state != NODE_UNINITIALISED);
    set_label(labels, "openbao-perf-standby", is_standby && !node->config->disable_standby_reads);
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

static void note_state(void *context, NodeState state)
{
    Registration *registration = context;
    HOLD_MUTEX(&registration->mutex);
    registration->state = state;
    registration->has_news = true;
    pthread_cond_signal(&registration->changed);
}

static void note_role(void *context)
{
    Registration *registration = context;
    HOLD_MUTEX(&registration->mutex);
    registration->has_news = true;
    pthread_cond_signal(&registration->changed);
}

/* Waits for news, or for `pause` if that is not 0. False once it is time to stop. */
static bool await_work(Registration *registration, Duration pause, NodeState *state)
{
    const Duration deadline = clock_monotonic() + pause;
    HOLD_MUTEX(&registration->mutex);
    while (!registration->has_news && !registration->is_stopping) {
        if (pause == 0)
            pthread_cond_wait(&registration->changed, &registration->mutex);
        else if (!clock_wait_until(&registration->changed, &registration->mutex, deadline))
            break;
    }
    registration->has_news = false;
    *state = registration->state;
    return !registration->is_stopping;
}

static void *keep_labels(void *context)
{
    Registration *registration = context;
    Duration pause = 0;
    for (NodeState state; await_work(registration, pause, &state);) {
        if (try_to_label(registration, state))
            pause = 0;
        else if (pause == 0)
            pause = FIRST_PAUSE;
        else
            pause = 2 * pause < LONGEST_PAUSE ? 2 * pause : LONGEST_PAUSE;
    }
    /* A server that has shut down bears the labels of one that was never initialised. */
    try_to_label(registration, NODE_UNINITIALISED);
    return NULL;
}

RESULT registration_start(Node *node, Registration **out)
{
    const TypedBlock *block = &node->config->service_registration;
    *out = NULL;
    if (block->type.len == 0)
        return OK;
    ENSURE(str_is(block->type, "kubernetes"), ERR_INVALID, "%s: unknown service_registration type \"%s\"",
           block->where.ptr, block->type.ptr);

    SCOPED(arena_free) Arena *arena = arena_new(1024);
    ENSURE_ALLOCATED(arena);
    Registration *registration = ARENA_NEW(arena, Registration);
    ENSURE_ALLOCATED(registration);
    *registration = (Registration){arena, node, {note_state, registration}, .mutex = PTHREAD_MUTEX_INITIALIZER};
    GUARD(error_context(pod_locate(arena, block, &registration->pod), "%s", block->where.ptr));
    clock_cond_init(&registration->changed);
    ENSURE(pthread_create(&registration->thread, NULL, keep_labels, registration) == 0, ERR_INTERNAL,
           "cannot start the thread of service registration");
    lifecycle_observe(node->lifecycle, &registration->observer);
    cluster_observe(node->cluster, note_role, registration);
    registration->arena = TAKE(arena);
    *out = registration;
    return OK;
}

static void ask_to_stop(Registration *registration)
{
    HOLD_MUTEX(&registration->mutex);
    registration->is_stopping = true;
    pthread_cond_signal(&registration->changed);
}

void registration_stop(Registration *registration)
{
    cluster_observe(registration->node->cluster, NULL, NULL);
    lifecycle_forget(registration->node->lifecycle, &registration->observer);
    ask_to_stop(registration);
    pthread_join(registration->thread, NULL);
    pthread_cond_destroy(&registration->changed);
    arena_free(registration->arena);
}
