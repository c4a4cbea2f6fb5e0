#include "server/http/client_address.h"

#include <arpa/inet.h>

#include "base/net/cidr.h"

ClientAddress client_address_of(const struct sockaddr_storage *address)
{
    const struct sockaddr_in *v4 = (const void *)address;
    const struct sockaddr_in6 *v6 = (const void *)address;
    ClientAddress peer = {.port = ntohs(address->ss_family == AF_INET ? v4->sin_port : v6->sin6_port)};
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

RESULT client_address_apply_forwarding(Arena *arena, Origin *origin)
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
