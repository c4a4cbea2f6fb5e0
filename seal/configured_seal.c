#include "seal/configured_seal.h"

#include <stdatomic.h>

#include "base/log.h"
#include "base/metrics.h"

/* A seal that keeps to its own timeout has the better message. */
#define GRACE (250 * MILLISECOND)
/* A library that is still at work when the process exits has its state destroyed under it. */
#define PARTING_TIME (2 * SECOND)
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
    bool has_hung_up;
    size_t overdue_calls;
    Time unhealthy_since;
    Duration next_check;
    Str opened_slot;
    Str key_id;
};

/* A library may hang for good, so a call has a thread and an arena of its own, which outlive a caller who gives up. */
typedef struct {
    Arena *arena;
    ConfiguredSeal *member;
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
    ConfiguredSeal *member = ARENA_NEW(arena, ConfiguredSeal);
    ENSURE_ALLOCATED(member);
    *member = (ConfiguredSeal){.references = 1, .mutex = PTHREAD_MUTEX_INITIALIZER};
    GUARD(seal_open(arena, type, options, &member->seal));
    clock_cond_init(&member->answered);
    member->key_id = member->seal->key_id;
    member->arena = TAKE(arena);
    *out = member;
    return OK;
}

void configured_seal_retain(ConfiguredSeal *member)
{
    member->references++;
}

void configured_seal_release(void *member)
{
    ConfiguredSeal *released = member;
    if (--released->references > 0)
        return;
    pthread_cond_destroy(&released->answered);
    arena_free(released->arena);
}

const Seal *configured_seal_seal(const ConfiguredSeal *member)
{
    return member->seal;
}

/* True if the caller has given up, which leaves the call to its thread. */
static bool finish(SealCall *call)
{
    ConfiguredSeal *member = call->member;
    HOLD_MUTEX(&member->mutex);
    call->is_done = true;
    if (call->is_overdue)
        member->overdue_calls--;
    pthread_cond_broadcast(&member->answered);
    return call->is_overdue;
}

static void *run_call(void *context)
{
    SealCall *call = context;
    const Seal *seal = call->member->seal;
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
    ConfiguredSeal *member = call->member;
    const Duration deadline = time_add(clock_monotonic() + GRACE, member->seal->timeout);
    HOLD_MUTEX(&member->mutex);
    ENSURE(!member->has_hung_up && member->overdue_calls == 0, ERR_UNAVAILABLE, "no answer to an earlier call");
    pthread_t thread;
    ENSURE(pthread_create(&thread, NULL, run_call, call) == 0, ERR_UNAVAILABLE, "cannot start a thread");
    UNUSED const Arena *kept = TAKE(arena);
    bool in_time = true;
    while (!call->is_done && !member->has_hung_up && in_time)
        in_time = clock_wait_until(&member->answered, &member->mutex, deadline);
    const Duration parting = clock_monotonic() + PARTING_TIME;
    while (!call->is_done && in_time)
        in_time = clock_wait_until(&member->answered, &member->mutex, parting);
    if (call->is_done) {
        pthread_join(thread, NULL);
        return OK;
    }
    pthread_detach(thread);
    call->is_overdue = true;
    member->overdue_calls++;
    return FAIL(ERR_UNAVAILABLE, "no answer within the timeout");
}

static WrappedKey copy_wrapped(Arena *arena, WrappedKey wrapped)
{
    return (WrappedKey){str_copy(arena, wrapped.key_id), str_copy(arena, wrapped.ciphertext)};
}

/* Fills in whichever of `root_key` and `wrapped` is the result. */
static RESULT call_seal(ConfiguredSeal *member, Arena *arena, bool wraps, Str *root_key, WrappedKey *wrapped)
{
    TIME_SCOPE(wraps ? wrap_metric : unwrap_metric);
    SCOPED(arena_free) Arena *own = arena_new(4096);
    ENSURE_ALLOCATED(own);
    SealCall *call = ARENA_NEW(own, SealCall);
    ENSURE_ALLOCATED(call);
    *call = (SealCall){own, member, wraps, str_copy(own, *root_key), copy_wrapped(own, *wrapped)};
    configured_seal_retain(member);
    GUARD(arena_defer(own, configured_seal_release, member));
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
static void remember(ConfiguredSeal *member, Str *field, Str value)
{
    if (!str_eq(*field, value))
        *field = str_copy(member->arena, value);
}

Result configured_seal_wrap(ConfiguredSeal *member, Arena *arena, Str root_key, WrappedKey *out)
{
    *out = (WrappedKey){STR_EMPTY, STR_EMPTY};
    GUARD(call_seal(member, arena, true, &root_key, out));
    HOLD_MUTEX(&member->mutex);
    remember(member, &member->key_id, out->key_id);
    return OK;
}

Result configured_seal_unwrap(ConfiguredSeal *member, Arena *arena, WrappedKey wrapped, Str *out)
{
    *out = STR_EMPTY;
    return call_seal(member, arena, false, out, &wrapped);
}

void configured_seal_hang_up(ConfiguredSeal *member)
{
    HOLD_MUTEX(&member->mutex);
    member->has_hung_up = true;
    pthread_cond_broadcast(&member->answered);
}

SealHealth configured_seal_health(ConfiguredSeal *member, Arena *arena)
{
    HOLD_MUTEX(&member->mutex);
    return (SealHealth){
        .unhealthy_since = member->unhealthy_since,
        .is_due = clock_monotonic() >= member->next_check,
        .opened_slot = arena != NULL ? str_copy(arena, member->opened_slot) : STR_EMPTY,
        .key_id = arena != NULL ? str_copy(arena, member->key_id) : STR_EMPTY,
    };
}

/* The caller holds the mutex. An unhealthy seal is checked even where healthy ones are not, to learn of its return. */
static void schedule_check(ConfiguredSeal *member)
{
    const Seal *seal = member->seal;
    const Duration interval = member->unhealthy_since != 0 ? seal->unhealthy_check_interval : seal->check_interval;
    member->next_check = interval > 0 ? time_add(clock_monotonic(), interval) : NEVER;
}

Result configured_seal_note_health(ConfiguredSeal *member, Result outcome)
{
    if (outcome.kind == ERR_CONFLICT || outcome.kind == ERR_NOT_ACTIVE)
        return outcome;
    const Str name = member->seal->name;
    const Result named = error_context(outcome, "seal \"%.*s\"", STR_ARG(name));
    metric_add(failure_metric, failed(outcome) ? 1 : 0);
    HOLD_MUTEX(&member->mutex);
    if (member->has_hung_up || failed(outcome) == (member->unhealthy_since != 0))
        return named;
    member->unhealthy_since = failed(outcome) ? clock_now() : 0;
    if (failed(outcome)) {
        log_error("seal", "unhealthy: %s", error_message());
        schedule_check(member);
    } else {
        log_info("seal", "seal \"%.*s\" is healthy again", STR_ARG(name));
    }
    return named;
}

void configured_seal_note_slot(ConfiguredSeal *member, Str name)
{
    HOLD_MUTEX(&member->mutex);
    remember(member, &member->opened_slot, name);
}

void configured_seal_note_check(ConfiguredSeal *member)
{
    HOLD_MUTEX(&member->mutex);
    schedule_check(member);
}

void configured_seal_request_check(ConfiguredSeal *member)
{
    HOLD_MUTEX(&member->mutex);
    member->next_check = 0;
}
