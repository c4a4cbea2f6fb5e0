#include "server/http/load_shedding.h"

#include "base/os/descriptor.h"
#include "base/scope.h"

/* With fewer requests in a turn there is no queue to speak of, and asking the kernel about each is spared. */
#define CROWDED_TURN 64

static const Str PROBES[] = {
    STR_INIT("/v1/sys/health"),
    STR_INIT("/v1/sys/leader"),
    STR_INIT("/v1/sys/metrics"),
    STR_INIT("/v1/sys/seal-status"),
};

static bool is_probe(Str target)
{
    const Str path = str_slice(target, 0, str_find_byte(target, '?'));
    for (size_t i = 0; i < COUNT_OF(PROBES); i++)
        if (str_eq(path, PROBES[i]))
            return true;
    return false;
}

/* Since the request's last bytes arrived, so a slow sender does not count as late. A Unix socket cannot tell. */
static Duration time_waited(int socket)
{
    return descriptor_tcp_info(socket).tcpi_last_data_recv * MILLISECOND;
}

void shedder_begin_turn(Shedder *shedder)
{
    shedder->last_turn = shedder->this_turn;
    shedder->this_turn = 0;
}

bool shedder_judge(Shedder *shedder, Duration waited, Duration now)
{
    if (waited < SHEDDING_LATE)
        return false;
    if (shedder->last_late == 0 || now - shedder->last_late > SHEDDING_PATIENCE)
        shedder->first_late = now;
    shedder->last_late = now;
    return now - shedder->first_late >= SHEDDING_PATIENCE && ++shedder->late_count % SHEDDING_SPARES_ONE_IN != 0;
}

bool shedder_refuses(Shedder *shedder, int socket, Str target)
{
    const bool is_crowded = ++shedder->this_turn >= CROWDED_TURN || shedder->last_turn >= CROWDED_TURN;
    return is_crowded && !is_probe(target) && shedder_judge(shedder, time_waited(socket), clock_monotonic());
}
