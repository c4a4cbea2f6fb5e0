#include "base/os/ticker.h"

#include <stdlib.h>

struct Ticker {
    Duration (*tick)(void *context);
    void *context;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t roused;
    bool is_woken;
    bool is_stopping;
};

/* False once the thread is to stop. */
static bool rest(Ticker *ticker, Duration pause)
{
    HOLD_MUTEX(&ticker->mutex);
    const Duration until = time_add(clock_monotonic(), pause);
    while (!ticker->is_stopping && !ticker->is_woken && clock_wait_until(&ticker->roused, &ticker->mutex, until))
        continue;
    ticker->is_woken = false;
    return !ticker->is_stopping;
}

static void *run(void *context)
{
    Ticker *ticker = context;
    while (rest(ticker, ticker->tick(ticker->context)))
        continue;
    return NULL;
}

Result ticker_start(const char *name, Duration (*tick)(void *context), void *context, Ticker **out)
{
    Ticker *ticker = malloc(sizeof *ticker);
    ENSURE_ALLOCATED(ticker);
    *ticker = (Ticker){.tick = tick, .context = context, .mutex = PTHREAD_MUTEX_INITIALIZER};
    clock_cond_init(&ticker->roused);
    if (pthread_create(&ticker->thread, NULL, run, ticker) != 0) {
        free(ticker);
        return FAIL(ERR_INTERNAL, "cannot start the %s thread", name);
    }
    (void)pthread_setname_np(ticker->thread, name);
    *out = ticker;
    return OK;
}

static void wake(Ticker *ticker, bool *reason)
{
    HOLD_MUTEX(&ticker->mutex);
    *reason = true;
    pthread_cond_signal(&ticker->roused);
}

void ticker_wake(Ticker *ticker)
{
    wake(ticker, &ticker->is_woken);
}

void ticker_stop(Ticker *ticker)
{
    wake(ticker, &ticker->is_stopping);
    pthread_join(ticker->thread, NULL);
    pthread_cond_destroy(&ticker->roused);
    free(ticker);
}
