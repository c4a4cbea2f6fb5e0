/* Chooses the next step of a keyring's maintenance, and paces the steps. */
#include "base/encoding.h"
#include "base/log.h"
#include "base/metrics.h"
#include "seal/barrier/internal.h"
#include "seal/barrier/maintenance.h"

/* Up to this many encryptions may go uncounted if the process is killed. */
#define ENCRYPTIONS_BETWEEN_SAVES 1000
#define CHECK_INTERVAL MINUTE
#define RETRY_DELAY (5 * SECOND)
#define STEPS_A_SECOND 10
#define MOST_ROWS_IN_A_STEP 2000
/* For the throttle, reading this many rows costs as much as re-encrypting one. */
#define READS_FOR_A_REWRITE 10
/*
 * Under a throttle, the pause after a step is at least this many times the step's duration, so that the work slows down
 * when storage does.
 */
#define REST_FOR_WORK 4
/* Without a throttle, only a step as slow as this is followed by a pause. */
#define SLOW_STEP (500 * MILLISECOND)

DEFINE_METRIC(reencrypted_metric, METRIC_COUNTER, "barrier.reencrypted")
DEFINE_METRIC(rotation_metric, METRIC_COUNTER, "barrier.auto_rotation")

void maintenance_wake(Barrier *barrier)
{
    barrier->maintenance_due = 0;
}

void maintenance_request_counts(Barrier *barrier)
{
    barrier->wants_term_counts = true;
    maintenance_wake(barrier);
}

bool maintenance_is_due(const Barrier *barrier)
{
    return !barrier->is_sealed && (barrier->maintenance_due <= clock_monotonic() ||
                                   barrier->encryptions >= barrier->maintenance_due_encryptions);
}

/* Re-encryption does not count towards the operator's limit, or a large store would be rotated without end. */
static int64_t encryptions_left(const Maintenance *maintenance)
{
    const int64_t limit = maintenance->rule.max_operations + (int64_t)maintenance->reencryptions;
    return (limit < ROTATION_MAX_OPERATIONS ? limit : ROTATION_MAX_OPERATIONS) - (int64_t)maintenance->encryptions;
}

static bool is_rotation_due(const Maintenance *maintenance)
{
    const RotationRule rule = maintenance->rule;
    const bool is_old =
        rule.interval > 0 && clock_now() >= time_add(maintenance_newest(maintenance).created, rule.interval);
    return rule.is_enabled && (is_old || encryptions_left(maintenance) <= 0);
}

static void begin_due_scan(Maintenance *maintenance, bool wants_term_counts)
{
    if (maintenance_needs_rewrite(maintenance))
        reencryption_begin(maintenance, true);
    else if (!maintenance_is_counted(maintenance) || wants_term_counts)
        reencryption_begin(maintenance, false);
}

static size_t rows_in_a_step(Throttle throttle, bool rewrites)
{
    const int64_t rows = throttle.records_per_second * (rewrites ? 1 : READS_FOR_A_REWRITE) / STEPS_A_SECOND + 1;
    return throttle.records_per_second == 0 || rows > MOST_ROWS_IN_A_STEP ? MOST_ROWS_IN_A_STEP : (size_t)rows;
}

static Duration rest_after(Throttle throttle, ReencryptionStep step, Duration took)
{
    if (throttle.records_per_second == 0)
        return took < SLOW_STEP ? 0 : took;
    const int64_t reads = (int64_t)(step.read + step.rewritten * (READS_FOR_A_REWRITE - 1));
    const Duration paced = reads * SECOND / READS_FOR_A_REWRITE / throttle.records_per_second - took;
    return paced > REST_FOR_WORK * took ? paced : REST_FOR_WORK * took;
}

static const char *name_of(const Maintenance *maintenance)
{
    const Str namespace_id = barrier_namespace(maintenance->barrier);
    return namespace_id.len > 0
               ? str_format(maintenance->arena, "namespace %s", hex_encode(maintenance->arena, namespace_id).ptr).ptr
               : "the server";
}

static RESULT rotate(const Maintenance *maintenance)
{
    GUARD(barrier_rotate(maintenance->barrier, maintenance->txn, maintenance->arena));
    GUARD(store_commit(maintenance->txn));
    metric_add(rotation_metric, 1);
    log_info("keyring", "rotated the encryption key of %s, as configured", name_of(maintenance));
    maintenance_wake(maintenance->barrier);
    return OK;
}

static RESULT continue_scan(Maintenance *maintenance, Throttle throttle, Duration *rest)
{
    const Duration start = clock_monotonic();
    const bool rewrites = maintenance->scan.rewrites;
    ReencryptionStep step;
    GUARD(reencryption_step(maintenance, rows_in_a_step(throttle, rewrites), &step));
    GUARD(maintenance_save(maintenance));
    GUARD(store_commit(maintenance->txn));
    metric_add(reencrypted_metric, (int64_t)step.rewritten);
    if (rewrites && maintenance->scan.found.term == 0)
        log_info("keyring", "re-encrypted the records of %s: %lld are left under older terms", name_of(maintenance),
                 (long long)term_counts_outdated(maintenance, maintenance->term_counts));
    *rest = rest_after(throttle, step, clock_monotonic() - start);
    maintenance->barrier->wants_term_counts = false;
    maintenance_wake(maintenance->barrier);
    return OK;
}

static RESULT save_count(const Maintenance *maintenance, uint64_t least_growth)
{
    if (maintenance->encryptions < maintenance->stored_encryptions + least_growth)
        return OK;
    GUARD(maintenance_save(maintenance));
    return store_commit(maintenance->txn);
}

static RESULT load(Barrier *barrier, Arena *arena, Maintenance *out)
{
    ENSURE_ALLOCATED(arena);
    StoreTxn *txn = NULL;
    GUARD(store_begin(barrier->store, arena, STORE_MAY_BLOCK, &txn));
    GUARD(store_require_writable(txn));
    return maintenance_load(barrier, txn, arena, out);
}

static RESULT work(Barrier *barrier, Throttle *throttle, Duration *rest)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    Maintenance maintenance;
    GUARD(load(barrier, arena, &maintenance));
    if (barrier->namespace_id.len == 0)
        *throttle = maintenance.throttle;
    if (is_rotation_due(&maintenance))
        return rotate(&maintenance);

    const int64_t left = maintenance.rule.is_enabled ? encryptions_left(&maintenance) : INT64_MAX;
    barrier->maintenance_due_encryptions =
        maintenance.encryptions + (uint64_t)(left < ENCRYPTIONS_BETWEEN_SAVES ? left : ENCRYPTIONS_BETWEEN_SAVES);
    if (maintenance.scan.found.term == 0 && !throttle->is_paused)
        begin_due_scan(&maintenance, barrier->wants_term_counts);
    if (maintenance.scan.found.term != 0 && !throttle->is_paused)
        return continue_scan(&maintenance, *throttle, rest);
    return save_count(&maintenance, ENCRYPTIONS_BETWEEN_SAVES / 2);
}

Result maintenance_work(Barrier *barrier, Throttle *throttle, Duration *rest)
{
    *rest = 0;
    /* Before the state is read, so that a wake for a later change is not lost. */
    barrier->maintenance_due = clock_monotonic() + CHECK_INTERVAL;
    const Result result = work(barrier, throttle, rest);
    if (failed(result)) {
        barrier->maintenance_due = result.kind == ERR_CONFLICT ? 0 : clock_monotonic() + RETRY_DELAY;
        barrier->maintenance_due_encryptions = barrier->encryptions + ENCRYPTIONS_BETWEEN_SAVES;
    }
    return result;
}

Result maintenance_flush(Barrier *barrier)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    Maintenance maintenance;
    GUARD(load(barrier, arena, &maintenance));
    return save_count(&maintenance, 1);
}
