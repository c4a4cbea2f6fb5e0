/* The two threads that deal with seals, so that nothing else waits on one. The opener gets the root key; the tender
 * checks the seals' health and keeps their slots current. */
#include "base/metrics.h"
#include "seal/seal_health.h"
#include "server/lifecycle/internal.h"

#define TICK SECOND
#define LONGEST_RETRY (10 * SECOND)
/* A seal that answers at once has unsealed the server by the time it listens. */
#define WAIT_AT_START SECOND

DEFINE_METRIC(unhealthy_metric, METRIC_GAUGE, "seal.unhealthy")
DEFINE_METRIC(wrapped_metric, METRIC_GAUGE, "seal.fully_wrapped")

static RESULT measure(StoredSeals *stored_seals, UNUSED void *context)
{
    int64_t unhealthy = 0;
    STORED_SEALS_EACH(entry, stored_seals)
    unhealthy += entry_is_enabled(entry) && entry->state.unhealthy_since != 0 ? 1 : 0;
    metric_set(unhealthy_metric, unhealthy);
    metric_set(wrapped_metric, seal_is_fully_wrapped(stored_seals) ? 1 : 0);
    return OK;
}

static RESULT try_to_unseal(Lifecycle *lifecycle)
{
    GUARD(lifecycle_unseal_automatically(lifecycle));
    return lifecycle_with_stored_seals(lifecycle, measure, NULL);
}

static Duration open_tick(void *context)
{
    Lifecycle *lifecycle = context;
    Keeper *keeper = &lifecycle->keeper;
    const bool is_waiting = lifecycle->state == NODE_SEALED && !lifecycle->stays_sealed;
    if (is_waiting && failed(try_to_unseal(lifecycle)))
        log_error("core", "failed to unseal: %s", error_message());
    keeper->has_tried = true;
    if (lifecycle->state == NODE_UNSEALED)
        return lifecycle_catch_up(lifecycle) ? LONGEST_RETRY : TICK / 4;
    keeper->retry = keeper->retry < LONGEST_RETRY ? keeper->retry + TICK / 2 : LONGEST_RETRY;
    return keeper->retry;
}

static RESULT settle(StoredSeals *stored_seals, UNUSED void *context)
{
    return seal_settle(stored_seals);
}

void lifecycle_settle(Lifecycle *lifecycle)
{
    const Result result = lifecycle_with_stored_seals(lifecycle, settle, NULL);
    if (!failed(result))
        seal_settled(lifecycle->seals);
    else if (result.kind != ERR_NOT_ACTIVE)
        log_error("seal", "%s", error_message());
}

typedef struct {
    size_t index;
    ConfiguredSeal *checked; /* retained */
} Round;

static RESULT tend(StoredSeals *stored_seals, void *context)
{
    Round *round = context;
    const SealEntry *entry = round->index < stored_seals->count ? &stored_seals->entries[round->index] : NULL;
    if (entry == NULL || entry->member == NULL || !entry->state.is_due)
        return OK;
    if (round->checked == NULL) {
        round->checked = entry->member;
        configured_seal_retain(round->checked);
    }
    return seal_check_health(stored_seals, round->index);
}

/* Each seal has a transaction of its own, so that one that hangs holds up no other's commit. */
static RESULT tend_one(Lifecycle *lifecycle, size_t index)
{
    Round round = {.index = index};
    const Result result = lifecycle_with_stored_seals(lifecycle, tend, &round);
    if (round.checked == NULL)
        return result;
    if (!failed(result))
        configured_seal_note_check(round.checked);
    configured_seal_release(round.checked);
    return result;
}

static RESULT tend_all(Lifecycle *lifecycle)
{
    lifecycle_settle(lifecycle);
    for (size_t i = 0; i <= MAX_SEALS && seal_set_is_due(lifecycle->seals); i++)
        GUARD(tend_one(lifecycle, i));
    return lifecycle_with_stored_seals(lifecycle, measure, NULL);
}

static Duration tend_tick(void *context)
{
    Lifecycle *lifecycle = context;
    Keeper *keeper = &lifecycle->keeper;
    if (lifecycle->state != NODE_UNSEALED || lifecycle->stale_since != 0)
        return TICK;
    if (atomic_exchange(&keeper->wants_checks, false))
        seal_set_request_checks(lifecycle->seals);
    if (!seal_set_is_due(lifecycle->seals) || !failed(tend_all(lifecycle)))
        return TICK;
    if (lifecycle->state == NODE_UNSEALED)
        log_warn("seal", "cannot check the seals: %s", error_message());
    return LONGEST_RETRY;
}

static RESULT start_threads(Lifecycle *lifecycle)
{
    Keeper *keeper = &lifecycle->keeper;
    HOLD_MUTEX(&keeper->mutex);
    GUARD(ticker_start("seal-tender", tend_tick, lifecycle, &keeper->tender));
    return ticker_start("seal-opener", open_tick, lifecycle, &keeper->opener);
}

Result lifecycle_start(Lifecycle *lifecycle)
{
    GUARD(start_threads(lifecycle));
    const Duration deadline = clock_monotonic() + WAIT_AT_START;
    while (clock_monotonic() < deadline &&
           (!lifecycle->keeper.has_tried || (lifecycle->state == NODE_UNSEALED && seal_set_is_due(lifecycle->seals))))
        clock_sleep(MILLISECOND);
    return OK;
}

void lifecycle_check_seals(Lifecycle *lifecycle)
{
    Keeper *keeper = &lifecycle->keeper;
    HOLD_MUTEX(&keeper->mutex);
    keeper->wants_checks = true;
    if (keeper->tender != NULL)
        ticker_wake(keeper->tender);
    if (keeper->opener != NULL)
        ticker_wake(keeper->opener);
}

static Ticker *detach(Keeper *keeper, Ticker **ticker)
{
    HOLD_MUTEX(&keeper->mutex);
    return TAKE(*ticker);
}

void lifecycle_stop(Lifecycle *lifecycle)
{
    Keeper *keeper = &lifecycle->keeper;
    seal_set_hang_up(lifecycle->seals);
    Ticker *const tickers[] = {detach(keeper, &keeper->opener), detach(keeper, &keeper->tender)};
    for (size_t i = 0; i < COUNT_OF(tickers); i++) {
        if (tickers[i] != NULL)
            ticker_stop(tickers[i]);
    }
}
