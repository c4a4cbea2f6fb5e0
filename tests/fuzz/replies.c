#include "tests/fuzz/replies.h"

Str replies_left;
HttpReply (*replies_source)(Arena *arena, const HttpCall *call);

static Duration slept;

static HttpReply next_reply(Arena *arena)
{
    const Str part = next_part(arena, &replies_left);
    int64_t status = 0;
    if (!str_to_int(str_slice(part, 0, strlen("200")), &status) || status < 100)
        return (HttpReply){200, part};
    const Str body = str_from(part, strlen("200 "));
    return (HttpReply){(int)status, body, status / 100 == 3 ? body : STR_EMPTY};
}

DIVERT(Result, http_client_call, (UNUSED HttpClient * client, Arena *arena, const HttpCall *call, HttpReply *out))
{
    GUARD(http_call_check(arena, call));
    ENSURE(replies_source != NULL || replies_left.len > 0, ERR_UNAVAILABLE, "the connection was refused");
    *out = replies_source != NULL ? replies_source(arena, call) : next_reply(arena);
    return OK;
}

/* Longer than was asked, so that a patient caller gives up within a few tries. */
DIVERT(void, clock_sleep, (Duration duration))
{
    slept += duration + 20 * SECOND;
}

DIVERT(Duration, clock_monotonic, (void))
{
    return __real_clock_monotonic() + slept;
}
