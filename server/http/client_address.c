#include "server/http/client_address.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/tcp.h>
#include <netdb.h>
#include <unistd.h>

#include "base/net/cidr.h"

#define BACKLOG 65535 /* the kernel cuts it to its own limit */

typedef struct addrinfo AddressInfo;
DEFINE_CLEANUP(AddressInfo, freeaddrinfo)

static bool set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

/* Accepted sockets inherit the options. There is no SO_REUSEPORT, so a second server fails to bind. */
static RESULT listen_at(const AddressInfo *info, int *out)
{
    const int fd = socket(info->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    ENSURE(fd >= 0, ERR_UNSUPPORTED, "%s", strerror(errno));
    if (set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) && set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1) &&
        (info->ai_family != AF_INET6 || set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0)) &&
        bind(fd, info->ai_addr, info->ai_addrlen) == 0 && listen(fd, BACKLOG) == 0) {
        *out = fd;
        return OK;
    }
    const Result result = FAIL(ERR_INVALID, "%s", strerror(errno));
    close(fd);
    return result;
}

static RESULT listen_on_host(const char *host, const char *port, int *out)
{
    SCOPED(freeaddrinfo) AddressInfo *found = NULL;
    const int error = getaddrinfo(host, port, &(AddressInfo){.ai_socktype = SOCK_STREAM}, &found);
    ENSURE(error == 0 && found != NULL, ERR_INVALID, "%s", gai_strerror(error));
    /* A name with addresses of both families means its IPv4 one, as in Go. */
    for (const AddressInfo *info = found; info != NULL; info = info->ai_next)
        if (info->ai_family == AF_INET)
            return listen_at(info, out);
    return listen_at(found, out);
}

RESULT address_listen(Str address, int *out)
{
    SCOPED(arena_free) Arena *arena = arena_new(address.len);
    ENSURE_ALLOCATED(arena);
    const size_t colon = str_find_last_byte(address, ':');
    ENSURE(colon != STR_NOT_FOUND, ERR_INVALID, "the address has no port");
    const Str bracketed = str_slice(address, 0, colon);
    const Str host = str_copy(arena, str_without_suffix(str_without_prefix(bracketed, STR("[")), STR("]")));
    const Str port = str_copy(arena, str_from(address, colon + 1));
    GUARD(arena_check(arena));

    if (host.len > 0)
        return listen_on_host(host.ptr, port.ptr, out);
    const Result both_families = listen_on_host("::", port.ptr, out);
    return both_families.kind == ERR_UNSUPPORTED ? listen_on_host("0.0.0.0", port.ptr, out) : both_families;
}

Peer address_of_peer(const struct sockaddr_storage *address)
{
    const struct sockaddr_in *v4 = (const void *)address;
    const struct sockaddr_in6 *v6 = (const void *)address;
    Peer peer = {.port = ntohs(address->ss_family == AF_INET ? v4->sin_port : v6->sin6_port)};
    if (address->ss_family == AF_INET)
        inet_ntop(AF_INET, &v4->sin_addr, peer.address, sizeof(peer.address));
    else if (IN6_IS_ADDR_V4MAPPED(&v6->sin6_addr))
        inet_ntop(AF_INET, &v6->sin6_addr.s6_addr[12], peer.address, sizeof(peer.address));
    else
        inet_ntop(AF_INET6, &v6->sin6_addr, peer.address, sizeof(peer.address));
    return peer;
}

/* Every entry of every X-Forwarded-For header. Empty ones count, since hops are told by their position. */
static StrList forwarding_chain(Arena *arena, Headers headers)
{
    StrList chain = {0};
    for (size_t i = 0; i < headers.count; i++) {
        Str rest = headers.items[i].value;
        for (bool has_more = str_is(headers.items[i].name, "x-forwarded-for"); has_more;) {
            Str hop;
            has_more = str_cut(rest, ',', &hop, &rest);
            strlist_add(arena, &chain, str_trim(hop));
        }
    }
    return chain;
}

/* Some balancers write "1.2.3.4:5678" or "[::1]:5678". */
static Str without_port(Str hop)
{
    if (str_starts(hop, STR("[")))
        return str_slice(hop, 1, str_find_byte(hop, ']'));
    const size_t colon = str_find_byte(hop, ':');
    return colon == str_find_last_byte(hop, ':') ? str_slice(hop, 0, colon) : hop;
}

RESULT address_apply_forwarding(Arena *arena, Origin *origin)
{
    const ForwardingConfig *rules = &origin->listener->forwarding;
    if (rules->authorized.count == 0)
        return OK;
    const StrList chain = forwarding_chain(arena, origin->headers);
    GUARD(arena_check(arena));
    if (chain.count == 0) {
        ENSURE(!rules->reject_not_present, ERR_INVALID,
               "missing x-forwarded-for header and configured to reject when not present");
        return OK;
    }
    if (!cidr_list_contains(rules->authorized, origin->remote_address)) {
        ENSURE(!rules->reject_not_authorized, ERR_INVALID,
               "client address not authorized for x-forwarded-for and configured to reject connection");
        return OK;
    }
    ENSURE(rules->hop_skips < chain.count, ERR_INVALID,
           "malformed x-forwarded-for configuration or request, hops to skip (%zu) would skip before earliest chain "
           "link (chain length %zu)",
           rules->hop_skips, chain.count);

    const Str client = without_port(chain.items[chain.count - 1 - rules->hop_skips]);
    Cidr parsed;
    ENSURE(!str_has_byte(client, '/') && cidr_parse(client, &parsed), ERR_INVALID,
           "the client's entry in x-forwarded-for is not an IP address");
    origin->remote_address = client;
    return OK;
}
