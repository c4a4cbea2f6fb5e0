/* Choosing the next step of a keyring's upkeep, and pacing it. */
#include "base/encoding.h"
#include "base/log.h"
#include "base/metrics.h"
#include "seal/barrier/internal.h"
#include "seal/barrier/maintenance.h"

/* So many encryptions may go uncounted if the process is killed. */
#define ENCRYPTIONS_BETWEEN_SAVES 1000
#define LOOK_INTERVAL MINUTE
#define RETRY_DELAY (5 * SECOND)
#define STEPS_A_SECOND 10
#define MOST_ROWS_IN_A_STEP 2000
/* For the throttle, reading so many rows is like re-encrypting one. */
#define READS_FOR_A_REWRITE 10
/* Under a throttle, it rests at least so many times as long as a step took: it slows when storage does. */
#define REST_FOR_WORK 4
/* With none, only a step as slow as this is followed by a rest. */
#define SLOW_STEP (500 * MILLISECOND)

DEFINE_METRIC(reencrypted_metric, METRIC_COUNTER, "barrier.reencrypted")
DEFINE_METRIC(rotation_metric, METRIC_COUNTER, "barrier.auto_rotation")

void upkeep_wake(Barrier *barrier)
{
    barrier->upkeep_due = 0;
}

void upkeep_ask_for_census(Barrier *barrier)
{
    barrier->wants_census = true;
    upkeep_wake(barrier);
}

bool upkeep_is_due(const Barrier *barrier)
{
    return !barrier->is_sealed &&
           (barrier->upkeep_due <= clock_monotonic() || barrier->encryptions >= barrier->upkeep_due_encryptions);
}

/* Re-encryption does not count towards the operator's limit, or a large store would be rotated without end. */
static int64_t encryptions_left(const Upkeep *upkeep)
{
    const int64_t limit = upkeep->rule.max_operations + (int64_t)upkeep->reencryptions;
    return (limit < ROTATION_MAX_OPERATIONS ? limit : ROTATION_MAX_OPERATIONS) - (int64_t)upkeep->encryptions;
}

static bool is_rotation_due(const Upkeep *upkeep)
{
    const RotationRule rule = upkeep->rule;
    const bool is_old = rule.interval > 0 && clock_now() >= time_add(upkeep_newest(upkeep).created, rule.interval);
    return rule.is_enabled && (is_old || encryptions_left(upkeep) <= 0);
}

static void begin_due_pass(Upkeep *upkeep, bool wants_census)
{
    if (upkeep_needs_rewrite(upkeep))
        pass_begin(upkeep, true);
    else if (!upkeep_is_counted(upkeep) || wants_census)
        pass_begin(upkeep, false);
}

static size_t rows_in_a_step(Throttle throttle, bool rewrites)
{
    const int64_t rows = throttle.records_per_second * (rewrites ? 1 : READS_FOR_A_REWRITE) / STEPS_A_SECOND + 1;
    return throttle.records_per_second == 0 || rows > MOST_ROWS_IN_A_STEP ? MOST_ROWS_IN_A_STEP : (size_t)rows;
}

static Duration rest_after(Throttle throttle, PassStep step, Duration took)
{
    if (throttle.records_per_second == 0)
        return took < SLOW_STEP ? 0 : took;
    const int64_t reads = (int64_t)(step.read + step.rewritten * (READS_FOR_A_REWRITE - 1));
    const Duration paced = reads * SECOND / READS_FOR_A_REWRITE / throttle.records_per_second - took;
    return paced > REST_FOR_WORK * took ? paced : REST_FOR_WORK * took;
}

static const char *name_of(const Upkeep *upkeep)
{
    const Str tenant = barrier_tenant(upkeep->barrier);
    return tenant.len > 0 ? str_format(upkeep->arena, "namespace %s", hex_encode(upkeep->arena, tenant).ptr).ptr
                          : "the server";
}

static RESULT rotate(const Upkeep *upkeep)
{
    GUARD(barrier_rotate(upkeep->barrier, upkeep->txn, upkeep->arena));
    GUARD(store_commit(upkeep->txn));
    metric_add(rotation_metric, 1);
    log_info("keyring", "rotated the encryption key of %s, as configured", name_of(upkeep));
    upkeep_wake(upkeep->barrier);
    return OK;
}

static RESULT continue_pass(Upkeep *upkeep, Throttle throttle, Duration *rest)
{
    const Duration start = clock_monotonic();
    const bool rewrites = upkeep->pass.rewrites;
    PassStep step;
    GUARD(pass_step(upkeep, rows_in_a_step(throttle, rewrites), &step));
    GUARD(upkeep_save(upkeep));
    GUARD(store_commit(upkeep->txn));
    metric_add(reencrypted_metric, (int64_t)step.rewritten);
    if (rewrites && upkeep->pass.tally.term == 0)
        log_info("keyring", "re-encrypted the records of %s: %lld are left under older terms", name_of(upkeep),
                 (long long)census_outdated(upkeep, upkeep->census));
    *rest = rest_after(throttle, step, clock_monotonic() - start);
    upkeep->barrier->wants_census = false;
    upkeep_wake(upkeep->barrier);
    return OK;
}

static RESULT save_count(const Upkeep *upkeep, uint64_t least_growth)
{
    if (upkeep->encryptions < upkeep->stored_encryptions + least_growth)
        return OK;
    GUARD(upkeep_save(upkeep));
    return store_commit(upkeep->txn);
}

static RESULT load(Barrier *barrier, Arena *arena, Upkeep *out)
{
    ENSURE_ALLOCATED(arena);
    StoreTxn *txn = NULL;
    GUARD(store_begin(barrier->store, arena, STORE_MAY_BLOCK, &txn));
    GUARD(store_require_writable(txn));
    return upkeep_load(barrier, txn, arena, out);
}

static RESULT work(Barrier *barrier, Throttle *throttle, Duration *rest)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    Upkeep upkeep;
    GUARD(load(barrier, arena, &upkeep));
    if (barrier->tenant.len == 0)
        *throttle = upkeep.throttle;
    if (is_rotation_due(&upkeep))
        return rotate(&upkeep);

    const int64_t left = upkeep.rule.is_enabled ? encryptions_left(&upkeep) : INT64_MAX;
    barrier->upkeep_due_encryptions =
        upkeep.encryptions + (uint64_t)(left < ENCRYPTIONS_BETWEEN_SAVES ? left : ENCRYPTIONS_BETWEEN_SAVES);
    if (upkeep.pass.tally.term == 0 && !throttle->is_paused)
        begin_due_pass(&upkeep, barrier->wants_census);
    if (upkeep.pass.tally.term != 0 && !throttle->is_paused)
        return continue_pass(&upkeep, *throttle, rest);
    return save_count(&upkeep, ENCRYPTIONS_BETWEEN_SAVES / 2);
}

Result upkeep_work(Barrier *barrier, Throttle *throttle, Duration *rest)
{
    *rest = 0;
    /* Before the state is read, so that a wake for a later change is not lost. */
    barrier->upkeep_due = clock_monotonic() + LOOK_INTERVAL;
    const Result result = work(barrier, throttle, rest);
    if (failed(result)) {
        barrier->upkeep_due = result.kind == ERR_CONFLICT ? 0 : clock_monotonic() + RETRY_DELAY;
        barrier->upkeep_due_encryptions = barrier->encryptions + ENCRYPTIONS_BETWEEN_SAVES;
    }
    return result;
}

Result upkeep_flush(Barrier *barrier)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    Upkeep upkeep;
    GUARD(load(barrier, arena, &upkeep));
    return save_count(&upkeep, 1);
}
