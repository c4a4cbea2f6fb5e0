/* The two threads that call seals, so that nothing else waits on one. The auto-unseal thread gets the root key. The
 * other checks the seals' health and keeps their key slots up to date. */
#include "base/metrics.h"
#include "seal/seal_health.h"
#include "server/lifecycle/internal.h"

#define TICK SECOND
#define LONGEST_RETRY (10 * SECOND)
/* Long enough for a healthy seal to unseal the server before it starts to listen. */
#define WAIT_AT_START SECOND

DEFINE_METRIC(unhealthy_metric, METRIC_GAUGE, "seal.unhealthy")
DEFINE_METRIC(wrapped_metric, METRIC_GAUGE, "seal.fully_wrapped")

static RESULT set_seal_metrics(StoredSeals *stored_seals, UNUSED void *context)
{
    int64_t unhealthy = 0;
    STORED_SEALS_EACH (entry, stored_seals)
        unhealthy += entry_is_enabled(entry) && entry->state.unhealthy_since != 0 ? 1 : 0;
    metric_set(unhealthy_metric, unhealthy);
    metric_set(wrapped_metric, seal_is_fully_wrapped(stored_seals) ? 1 : 0);
    return OK;
}

static RESULT try_to_unseal(Lifecycle *lifecycle)
{
    GUARD(lifecycle_unseal_automatically(lifecycle));
    return lifecycle_with_stored_seals(lifecycle, set_seal_metrics, NULL);
}

static Duration auto_unseal_tick(void *context)
{
    Lifecycle *lifecycle = context;
    SealThreads *threads = &lifecycle->threads;
    const bool is_waiting = lifecycle->state == NODE_SEALED && !lifecycle->stays_sealed;
    if (is_waiting && failed(try_to_unseal(lifecycle)))
        log_error("core", "failed to unseal: %s", error_message());
    threads->has_tried = true;
    if (lifecycle->state == NODE_UNSEALED)
        return lifecycle_fetch_new_root_key(lifecycle) ? LONGEST_RETRY : TICK / 4;
    threads->retry_pause = threads->retry_pause < LONGEST_RETRY ? threads->retry_pause + TICK / 2 : LONGEST_RETRY;
    return threads->retry_pause;
}

static RESULT settle(StoredSeals *stored_seals, UNUSED void *context)
{
    return seal_write_pending(stored_seals);
}

void lifecycle_settle(Lifecycle *lifecycle)
{
    const Result result = lifecycle_with_stored_seals(lifecycle, settle, NULL);
    if (!failed(result))
        seal_clear_pending(lifecycle->seals);
    else if (result.kind != ERR_NOT_ACTIVE)
        log_error("seal", "%s", error_message());
}

typedef struct {
    size_t index;
    ConfiguredSeal *checked; /* retained */
} SealCheck;

static RESULT check_seal(StoredSeals *stored_seals, void *context)
{
    SealCheck *check = context;
    const SealEntry *entry = check->index < stored_seals->count ? &stored_seals->entries[check->index] : NULL;
    if (entry == NULL || entry->configured == NULL || !entry->state.is_due)
        return OK;
    if (check->checked == NULL) {
        check->checked = entry->configured;
        configured_seal_retain(check->checked);
    }
    return seal_check_health(stored_seals, check->index);
}

/* Each seal has a transaction of its own, so that one that hangs holds up no other's commit. */
static RESULT check_one(Lifecycle *lifecycle, size_t index)
{
    SealCheck check = {.index = index};
    const Result result = lifecycle_with_stored_seals(lifecycle, check_seal, &check);
    if (check.checked == NULL)
        return result;
    if (!failed(result))
        configured_seal_note_check(check.checked);
    configured_seal_release(check.checked);
    return result;
}

static RESULT check_all(Lifecycle *lifecycle)
{
    lifecycle_settle(lifecycle);
    for (size_t i = 0; i <= MAX_SEALS && seal_set_is_due(lifecycle->seals); i++)
        GUARD(check_one(lifecycle, i));
    return lifecycle_with_stored_seals(lifecycle, set_seal_metrics, NULL);
}

static Duration health_checks_tick(void *context)
{
    Lifecycle *lifecycle = context;
    SealThreads *threads = &lifecycle->threads;
    if (lifecycle->state != NODE_UNSEALED || lifecycle->stale_since != 0)
        return TICK;
    if (atomic_exchange(&threads->wants_checks, false))
        seal_set_request_checks(lifecycle->seals);
    if (!seal_set_is_due(lifecycle->seals) || !failed(check_all(lifecycle)))
        return TICK;
    if (lifecycle->state == NODE_UNSEALED)
        log_warn("seal", "cannot check the seals: %s", error_message());
    return LONGEST_RETRY;
}

static RESULT start_threads(Lifecycle *lifecycle)
{
    SealThreads *threads = &lifecycle->threads;
    HOLD_MUTEX(&threads->mutex);
    GUARD(ticker_start("seal-tender", health_checks_tick, lifecycle, &threads->health_checks));
    return ticker_start("seal-opener", auto_unseal_tick, lifecycle, &threads->auto_unseal);
}

Result lifecycle_start(Lifecycle *lifecycle)
{
    GUARD(start_threads(lifecycle));
    const Duration deadline = clock_monotonic() + WAIT_AT_START;
    while (clock_monotonic() < deadline &&
           (!lifecycle->threads.has_tried || (lifecycle->state == NODE_UNSEALED && seal_set_is_due(lifecycle->seals))))
        clock_sleep(MILLISECOND);
    return OK;
}

void lifecycle_check_seals(Lifecycle *lifecycle)
{
    SealThreads *threads = &lifecycle->threads;
    HOLD_MUTEX(&threads->mutex);
    threads->wants_checks = true;
    if (threads->health_checks != NULL)
        ticker_wake(threads->health_checks);
    if (threads->auto_unseal != NULL)
        ticker_wake(threads->auto_unseal);
}

static Ticker *detach(SealThreads *threads, Ticker **ticker)
{
    HOLD_MUTEX(&threads->mutex);
    return TAKE(*ticker);
}

void lifecycle_stop(Lifecycle *lifecycle)
{
    SealThreads *threads = &lifecycle->threads;
    seal_set_shut_down(lifecycle->seals);
    Ticker *const tickers[] = {detach(threads, &threads->auto_unseal), detach(threads, &threads->health_checks)};
    for (size_t i = 0; i < COUNT_OF(tickers); i++) {
        if (tickers[i] != NULL)
            ticker_stop(tickers[i]);
    }
}
