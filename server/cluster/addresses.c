#include "server/cluster/addresses.h"

#include <limits.h>
#include <unistd.h>

#include "base/net/connect.h"

Str url_authority(Str url)
{
    const size_t scheme = str_find(url, STR("://"));
    const Str rest = str_from(url, scheme != STR_NOT_FOUND ? scheme + 3 : 0);
    return str_slice(rest, 0, str_find_byte(rest, '/'));
}

static Str join(Arena *arena, Str host, int64_t port)
{
    return str_format(arena, str_has_byte(host, ':') ? "[%.*s]:%lld" : "%.*s:%lld", STR_ARG(host), (long long)port);
}

Str cluster_bind_address(Arena *arena, const ListenerConfig *listener)
{
    Str host;
    int64_t port = 0;
    if (listener->cluster_address.len > 0 || !network_split(listener->address, &host, &port))
        return listener->cluster_address;
    return join(arena, host, port > 0 ? port + 1 : 0);
}

bool host_is_wildcard(Str host)
{
    return host.len == 0 || str_is(host, "0.0.0.0") || str_is(host, "::");
}

/* A listener's address, with the first host in place of "every interface" that others could dial. */
static Str reachable(Arena *arena, Str address, Str api_addr)
{
    Str host = STR_EMPTY;
    int64_t port = 0;
    int64_t api_port = 0;
    char own_name[HOST_NAME_MAX + 1] = "";
    if (!network_split(address, &host, &port))
        return address;
    if (host_is_wildcard(host) && !network_split(url_authority(api_addr), &host, &api_port))
        host = url_authority(api_addr);
    if (host_is_wildcard(host) && gethostname(own_name, sizeof own_name - 1) == 0)
        host = str_of(own_name);
    return join(arena, host, port);
}

/* `given`, with the host or port that it lacks taken from `bound`. */
static Str complete(Arena *arena, Str given, Str bound)
{
    Str bound_host;
    int64_t bound_port = 0;
    if (!network_split(bound, &bound_host, &bound_port))
        return given;
    Str host;
    int64_t port = 0;
    if (str_ends(given, STR("]")) || !str_has_byte(given, ':'))
        given = str_format(arena, "%.*s:%lld", STR_ARG(given), (long long)bound_port);
    if (!network_split(given, &host, &port))
        return given;
    return join(arena, host_is_wildcard(host) ? bound_host : host, port);
}

Result cluster_choose_addresses(Arena *arena, const Config *config, Str *api_addr, Str *cluster_addr)
{
    const ListenerConfig *first = &config->listeners[0];
    *api_addr = config->api_addr;
    if (config->api_addr.len == 0)
        *api_addr = str_concat(arena, first->tls_disable ? STR("http://") : STR("https://"),
                               reachable(arena, first->address, STR_EMPTY));
    const Str bound = cluster_bind_address(arena, first);
    const Str given = url_authority(config->cluster_addr);
    const Str own = reachable(arena, complete(arena, given, bound), config->api_addr);
    if (given.len > 0 && !str_eq(own, given))
        log_warn("config", "cluster_addr lacks a host or a port that other nodes can dial, so they are told %s",
                 own.ptr);
    Str host;
    int64_t port = 0;
    ENSURE(network_split(own, &host, &port) && !host_is_wildcard(host) && port > 0, ERR_INVALID,
           "cluster_addr must name a host and a port that other nodes can reach, such as https://10.0.0.1:8201");
    *cluster_addr = str_concat(arena, STR("https://"), own);
    return arena_check(arena);
}
