/* Keeps a transit seal's token alive. A seal is seldom used, so that cannot wait for its next use. */
#include "base/log.h"
#include "seal/kms/transit.h"

#define RENEWAL_TIMEOUT (5 * SECOND) /* stopping the server may wait this long */
#define SHORTEST_PAUSE (250 * MILLISECOND)
#define LONGEST_PAUSE HOUR
#define LONGEST_RETRY MINUTE

typedef struct {
    const void *client;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t wake;
    bool stopping;
} Keeper;

/* `pause` is how long the token can then be left alone. */
static RESULT renew(const void *client, Duration *pause)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    ENSURE_ALLOCATED(arena);
    const KmsCall call = {client, NULL, arena, clock_monotonic() + RENEWAL_TIMEOUT};
    const Json *reply = NULL;
    GUARD(transit_client_write(&call, STR("auth/token/renew-self"), json_new_object(arena), &reply));
    const int64_t seconds = json_get_int(json_get(reply, "auth"), "lease_duration");
    if (seconds <= 0)
        return MALFORMED_REPLY;
    *pause = seconds < 3 * LONGEST_PAUSE / SECOND ? seconds * SECOND / 3 : LONGEST_PAUSE;
    return OK;
}

/* False if it is time to stop. */
static bool rest(Keeper *keeper, Duration pause)
{
    const Duration until = clock_monotonic() + pause;
    HOLD_MUTEX(&keeper->mutex);
    while (!keeper->stopping && clock_wait_until(&keeper->wake, &keeper->mutex, until))
        continue;
    return !keeper->stopping;
}

static void *keep(void *context)
{
    Keeper *keeper = context;
    Duration retry = SHORTEST_PAUSE;
    for (Duration pause = 0; rest(keeper, pause);) {
        const Result result = renew(keeper->client, &pause);
        if (!failed(result)) {
            retry = SHORTEST_PAUSE;
        } else if (result.kind == ERR_INVALID) {
            log_info("seal", "the transit seal's token is not renewable: %s", error_message());
            pause = LONGEST_PAUSE;
        } else {
            log_warn("seal", "cannot renew the transit seal's token: %s", error_message());
            pause = retry;
            retry = 2 * retry < LONGEST_RETRY ? 2 * retry : LONGEST_RETRY;
        }
    }
    return NULL;
}

static void stop(void *context)
{
    Keeper *keeper = context;
    pthread_mutex_lock(&keeper->mutex);
    keeper->stopping = true;
    pthread_cond_signal(&keeper->wake);
    pthread_mutex_unlock(&keeper->mutex);
    pthread_join(keeper->thread, NULL);
    pthread_cond_destroy(&keeper->wake);
}

Result kms_transit_keep_token(Arena *arena, const void *client)
{
    Keeper *keeper = ARENA_NEW(arena, Keeper);
    ENSURE_ALLOCATED(keeper);
    *keeper = (Keeper){.client = client, .mutex = PTHREAD_MUTEX_INITIALIZER};
    clock_cond_init(&keeper->wake);
    ENSURE(pthread_create(&keeper->thread, NULL, keep, keeper) == 0, ERR_INTERNAL, "cannot start a thread");
    return arena_defer(arena, stop, keeper);
}
