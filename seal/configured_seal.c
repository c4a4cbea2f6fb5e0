#include "seal/configured_seal.h"

#include <stdatomic.h>

#include "base/log.h"
#include "base/metrics.h"

/* Added to a seal's timeout, so that a seal that enforces its own can fail first, with its better message. */
#define GRACE (250 * MILLISECOND)
/*
 * How long calls under way may go on at shutdown. A library that is still working when the process exits has its state
 * destroyed under it.
 */
#define SHUTDOWN_GRACE (2 * SECOND)
#define NEVER INT64_MAX

DEFINE_METRIC(wrap_metric, METRIC_SUMMARY, "seal.encrypt.time")
DEFINE_METRIC(unwrap_metric, METRIC_SUMMARY, "seal.decrypt.time")
DEFINE_METRIC(failure_metric, METRIC_COUNTER, "seal.failures")

struct ConfiguredSeal {
    const Seal *seal;
    atomic_size_t references;

    pthread_mutex_t mutex; /* guards what follows, and each call's flags */
    pthread_cond_t answered;
    Arena *arena;
    bool is_shut_down;
    size_t overdue_calls;
    Time unhealthy_since;
    Duration next_check;
    Str opened_slot;
    Str key_id;
};

/* A library may hang for good, so a call has a thread and an arena of its own, which outlive a caller who gives up. */
typedef struct {
    Arena *arena;
    ConfiguredSeal *configured;
    bool wraps;
    Str root_key;
    WrappedKey wrapped;
    Result result;
    Str message;
    bool is_done;
    bool is_overdue;
} SealCall;

Result configured_seal_open(Str type, const Json *options, ConfiguredSeal **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(2048);
    ENSURE_ALLOCATED(arena);
    ConfiguredSeal *configured = ARENA_NEW(arena, ConfiguredSeal);
    ENSURE_ALLOCATED(configured);
    *configured = (ConfiguredSeal){.references = 1, .mutex = PTHREAD_MUTEX_INITIALIZER};
    GUARD(seal_open(arena, type, options, &configured->seal));
    clock_cond_init(&configured->answered);
    configured->key_id = configured->seal->key_id;
    configured->arena = TAKE(arena);
    *out = configured;
    return OK;
}

void configured_seal_retain(ConfiguredSeal *configured)
{
    configured->references++;
}

void configured_seal_release(void *configured)
{
    ConfiguredSeal *released = configured;
    if (--released->references > 0)
        return;
    pthread_cond_destroy(&released->answered);
    arena_free(released->arena);
}

const Seal *configured_seal_seal(const ConfiguredSeal *configured)
{
    return configured->seal;
}

/* Marks the call as done. True if the caller has given up, in which case the call's thread must free it. */
static bool finish(SealCall *call)
{
    ConfiguredSeal *configured = call->configured;
    HOLD_MUTEX(&configured->mutex);
    call->is_done = true;
    if (call->is_overdue)
        configured->overdue_calls--;
    pthread_cond_broadcast(&configured->answered);
    return call->is_overdue;
}

static void *run_call(void *context)
{
    SealCall *call = context;
    const Seal *seal = call->configured->seal;
    call->result = call->wraps ? seal->wrap(seal, call->arena, call->root_key, &call->wrapped)
                               : seal->unwrap(seal, call->arena, call->wrapped, &call->root_key);
    call->message = str_copy(call->arena, str_of(failed(call->result) ? error_message() : ""));
    if (finish(call))
        arena_free(call->arena);
    return NULL;
}

/* Takes over the call's arena, which on success is the caller's again. */
static RESULT await_call(SealCall *call, Arena *own)
{
    SCOPED(arena_free) Arena *arena = own;
    ConfiguredSeal *configured = call->configured;
    const Duration deadline = time_add(clock_monotonic() + GRACE, configured->seal->timeout);
    HOLD_MUTEX(&configured->mutex);
    ENSURE(!configured->is_shut_down && configured->overdue_calls == 0, ERR_UNAVAILABLE,
           "no answer to an earlier call");
    pthread_t thread;
    ENSURE(pthread_create(&thread, NULL, run_call, call) == 0, ERR_UNAVAILABLE, "cannot start a thread");
    UNUSED const Arena *kept = TAKE(arena);
    bool in_time = true;
    while (!call->is_done && !configured->is_shut_down && in_time)
        in_time = clock_wait_until(&configured->answered, &configured->mutex, deadline);
    const Duration shutdown_deadline = clock_monotonic() + SHUTDOWN_GRACE;
    while (!call->is_done && in_time)
        in_time = clock_wait_until(&configured->answered, &configured->mutex, shutdown_deadline);
    if (call->is_done) {
        pthread_join(thread, NULL);
        return OK;
    }
    pthread_detach(thread);
    call->is_overdue = true;
    configured->overdue_calls++;
    return FAIL(ERR_UNAVAILABLE, "no answer within the timeout");
}

static WrappedKey copy_wrapped(Arena *arena, WrappedKey wrapped)
{
    return (WrappedKey){str_copy(arena, wrapped.key_id), str_copy(arena, wrapped.ciphertext)};
}

/* Fills in whichever of `root_key` and `wrapped` is the result. */
static RESULT call_seal(ConfiguredSeal *configured, Arena *arena, bool wraps, Str *root_key, WrappedKey *wrapped)
{
    TIME_SCOPE(wraps ? wrap_metric : unwrap_metric);
    SCOPED(arena_free) Arena *own = arena_new(4096);
    ENSURE_ALLOCATED(own);
    SealCall *call = ARENA_NEW(own, SealCall);
    ENSURE_ALLOCATED(call);
    *call = (SealCall){own, configured, wraps, str_copy(own, *root_key), copy_wrapped(own, *wrapped)};
    configured_seal_retain(configured);
    GUARD(arena_defer(own, configured_seal_release, configured));
    GUARD(arena_check(own));
    GUARD(await_call(call, TAKE(own)));

    own = call->arena;
    ENSURE(!failed(call->result), ERR_UNAVAILABLE, "%.*s", STR_ARG(call->message));
    GUARD(arena_check(own));
    *root_key = str_copy(arena, call->root_key);
    *wrapped = copy_wrapped(arena, call->wrapped);
    return arena_check(arena);
}

/* The caller holds the mutex. These texts rarely change, so the arena stays small. */
static void remember(ConfiguredSeal *configured, Str *field, Str value)
{
    if (!str_eq(*field, value))
        *field = str_copy(configured->arena, value);
}

Result configured_seal_wrap(ConfiguredSeal *configured, Arena *arena, Str root_key, WrappedKey *out)
{
    *out = (WrappedKey){STR_EMPTY, STR_EMPTY};
    GUARD(call_seal(configured, arena, true, &root_key, out));
    HOLD_MUTEX(&configured->mutex);
    remember(configured, &configured->key_id, out->key_id);
    return OK;
}

Result configured_seal_unwrap(ConfiguredSeal *configured, Arena *arena, WrappedKey wrapped, Str *out)
{
    *out = STR_EMPTY;
    return call_seal(configured, arena, false, out, &wrapped);
}

void configured_seal_shut_down(ConfiguredSeal *configured)
{
    HOLD_MUTEX(&configured->mutex);
    configured->is_shut_down = true;
    pthread_cond_broadcast(&configured->answered);
}

SealHealth configured_seal_health(ConfiguredSeal *configured, Arena *arena)
{
    HOLD_MUTEX(&configured->mutex);
    return (SealHealth){
        .unhealthy_since = configured->unhealthy_since,
        .is_due = clock_monotonic() >= configured->next_check,
        .opened_slot = arena != NULL ? str_copy(arena, configured->opened_slot) : STR_EMPTY,
        .key_id = arena != NULL ? str_copy(arena, configured->key_id) : STR_EMPTY,
    };
}

/*
 * The caller holds the mutex. An unhealthy seal is checked even where healthy ones are not, to find out when it
 * recovers.
 */
static void schedule_check(ConfiguredSeal *configured)
{
    const Seal *seal = configured->seal;
    const Duration interval = configured->unhealthy_since != 0 ? seal->unhealthy_check_interval : seal->check_interval;
    configured->next_check = interval > 0 ? time_add(clock_monotonic(), interval) : NEVER;
}

Result configured_seal_note_health(ConfiguredSeal *configured, Result outcome)
{
    if (outcome.kind == ERR_CONFLICT || outcome.kind == ERR_NOT_ACTIVE)
        return outcome;
    const Str name = configured->seal->name;
    const Result named = error_context(outcome, "seal \"%.*s\"", STR_ARG(name));
    metric_add(failure_metric, failed(outcome) ? 1 : 0);
    HOLD_MUTEX(&configured->mutex);
    if (configured->is_shut_down || failed(outcome) == (configured->unhealthy_since != 0))
        return named;
    configured->unhealthy_since = failed(outcome) ? clock_now() : 0;
    if (failed(outcome)) {
        log_error("seal", "unhealthy: %s", error_message());
        schedule_check(configured);
    } else {
        log_info("seal", "seal \"%.*s\" is healthy again", STR_ARG(name));
    }
    return named;
}

void configured_seal_note_slot(ConfiguredSeal *configured, Str name)
{
    HOLD_MUTEX(&configured->mutex);
    remember(configured, &configured->opened_slot, name);
}

void configured_seal_note_check(ConfiguredSeal *configured)
{
    HOLD_MUTEX(&configured->mutex);
    schedule_check(configured);
}

void configured_seal_request_check(ConfiguredSeal *configured)
{
    HOLD_MUTEX(&configured->mutex);
    configured->next_check = 0;
}
