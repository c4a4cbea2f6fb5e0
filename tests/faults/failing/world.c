#include "tests/faults/failing/world.h"

#include <sodium.h>
#include <stdatomic.h>

#include "auth/jwt/key_source.h"
#include "base/encoding.h"
#include "base/os/ticker.h"
#include "tests/faults/failing/fault.h"

#define MAX_TICKERS 16
#define UUID_SIZE 16

struct Ticker {
    const char *name; /* NULL in a free place */
    Duration (*tick)(void *context);
    void *context;
};

static World present;
static _Atomic uint64_t draws;
static _Atomic Duration skipped;
static Ticker tickers[MAX_TICKERS];

void world_set(World world)
{
    present = world;
    draws = 0;
    skipped += world.has_stale_keys ? HOUR : 0;
}

DIVERT(Time, clock_now, (void))
{
    return present.now;
}

DIVERT(Duration, clock_monotonic, (void))
{
    return __real_clock_monotonic() + skipped;
}

DIVERT(bool, clock_wait_until, (pthread_cond_t * cond, pthread_mutex_t *mutex, Duration deadline))
{
    return __real_clock_wait_until(cond, mutex, time_add(deadline, -skipped));
}

DIVERT(Result, key_source_load, (const KeySource *source, KeySet **out))
{
    if (present.has_stale_keys)
        return __real_key_source_load(source, out);
    fault_suspend();
    const Result result = __real_key_source_load(source, out);
    fault_resume();
    return result;
}

static void draw_bytes(void *out, size_t count)
{
    const uint64_t seed[randombytes_SEEDBYTES / sizeof(uint64_t)] = {present.seed, draws++};
    randombytes_buf_deterministic(out, count, (const uint8_t *)seed);
}

/* libsodium has no way to report a failure: it ends the process. */
__attribute__((constructor)) static void seed_libsodium(void)
{
    static randombytes_implementation seeded = {.buf = draw_bytes};
    if (randombytes_set_implementation(&seeded) != 0 || sodium_init() < 0)
        abort();
}

DIVERT(int, RAND_bytes_ex, (UNUSED void *library, uint8_t *out, size_t count, UNUSED unsigned strength))
{
    if (fault_strikes(FAULT_RANDOM))
        return 0;
    draw_bytes(out, count);
    return 1;
}

/* The real one keeps a reserve, and any call may be the one that refills it. */
DIVERT(Result, random_uuid, (Arena * arena, Str *out))
{
    uint8_t bytes[UUID_SIZE];
    GUARD(random_bytes(bytes, sizeof bytes));
    *out = uuid_format(arena, bytes);
    return arena_check(arena);
}

DIVERT(Result, ticker_start, (const char *name, Duration (*tick)(void *context), void *context, Ticker **out))
{
    Ticker *ticker = tickers;
    while (ticker < tickers + MAX_TICKERS && ticker->name != NULL)
        ticker++;
    ENSURE(ticker < tickers + MAX_TICKERS && !fault_strikes(FAULT_ALLOCATION), ERR_INTERNAL, "out of memory");
    *ticker = (Ticker){name, tick, context};
    *out = ticker;
    return OK;
}

DIVERT(void, ticker_wake, (UNUSED Ticker * ticker))
{
}

DIVERT(void, ticker_stop, (Ticker * ticker))
{
    *ticker = (Ticker){0};
}

bool world_tick(Str name)
{
    for (const Ticker *ticker = tickers; ticker < tickers + MAX_TICKERS; ticker++) {
        if (ticker->name != NULL && str_is(name, ticker->name)) {
            (void)ticker->tick(ticker->context);
            return true;
        }
    }
    return false;
}
