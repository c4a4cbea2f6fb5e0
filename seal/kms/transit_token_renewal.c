/* Renews a transit seal's token. A seal is seldom used, so renewal cannot wait for its next use. */
#include "base/log.h"
#include "base/os/ticker.h"
#include "seal/kms/transit_client.h"

#define RENEWAL_TIMEOUT (5 * SECOND) /* stopping the server may wait this long */
#define SHORTEST_PAUSE (250 * MILLISECOND)
#define LONGEST_PAUSE HOUR
#define LONGEST_RETRY MINUTE

typedef struct {
    const void *client;
    Duration retry; /* the pause after the next failure */
} Renewer;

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

static Duration renew_and_reschedule(void *context)
{
    Renewer *renewer = context;
    Duration pause = 0;
    const Result result = renew(renewer->client, &pause);
    if (!failed(result)) {
        renewer->retry = SHORTEST_PAUSE;
        return pause;
    }
    if (result.kind == ERR_INVALID) {
        log_info("seal", "the transit seal's token is not renewable: %s", error_message());
        return LONGEST_PAUSE;
    }
    log_warn("seal", "cannot renew the transit seal's token: %s", error_message());
    pause = renewer->retry;
    renewer->retry = 2 * pause < LONGEST_RETRY ? 2 * pause : LONGEST_RETRY;
    return pause;
}

static void stop(void *ticker)
{
    ticker_stop(ticker);
}

Result kms_transit_keep_token(Arena *arena, const void *client)
{
    Renewer *renewer = ARENA_NEW(arena, Renewer);
    ENSURE_ALLOCATED(renewer);
    *renewer = (Renewer){client, SHORTEST_PAUSE};
    Ticker *ticker = NULL;
    GUARD(ticker_start("transit token", renew_and_reschedule, renewer, &ticker));
    return arena_defer(arena, stop, ticker);
}
