#include "server/http/load_shedding.h"

#include "base/os/descriptor.h"
#include "base/scope.h"

/* With fewer requests in one iteration of the loop there is no real queue, so the kernel is not asked how long each has
 * waited. */
#define BUSY_ITERATION 64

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

/* The time since the request's last bytes arrived, so a slow sender does not count as late. A Unix socket cannot tell.
 */
static Duration time_waited(int socket)
{
    return descriptor_tcp_info(socket).tcpi_last_data_recv * MILLISECOND;
}

void shedder_begin_iteration(Shedder *shedder)
{
    shedder->last_iteration = shedder->this_iteration;
    shedder->this_iteration = 0;
}

bool shedder_should_refuse(Shedder *shedder, Duration waited, Duration now)
{
    if (waited < SHEDDING_LATE)
        return false;
    if (shedder->last_late == 0 || now - shedder->last_late > SHEDDING_GRACE_PERIOD)
        shedder->first_late = now;
    shedder->last_late = now;
    return now - shedder->first_late >= SHEDDING_GRACE_PERIOD && ++shedder->late_count % SHEDDING_SPARES_ONE_IN != 0;
}

bool shedder_refuses(Shedder *shedder, int socket, Str target)
{
    const bool is_busy = ++shedder->this_iteration >= BUSY_ITERATION || shedder->last_iteration >= BUSY_ITERATION;
    return is_busy && !is_probe(target) && shedder_should_refuse(shedder, time_waited(socket), clock_monotonic());
}
