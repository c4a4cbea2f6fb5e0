#include "base/net/cidr.h"

#include <arpa/inet.h>

#define ADDRESS_BITS 128
#define IPV4_BITS 32
#define IPV4_OFFSET 12

static const Cidr IPV4 = {.address = {[10] = 0xff, [11] = 0xff}};

bool cidr_parse(Str text, Cidr *out)
{
    Str address;
    Str prefix;
    const bool has_prefix = str_cut(text, '/', &address, &prefix);
    char terminated[INET6_ADDRSTRLEN] = "";
    if (address.len == 0 || address.len >= sizeof terminated || str_has_byte(address, '\0'))
        return false;
    memcpy(terminated, address.ptr, address.len);

    Cidr cidr = IPV4;
    const bool is_ipv4 = inet_pton(AF_INET, terminated, &cidr.address[IPV4_OFFSET]) == 1;
    if (!is_ipv4 && inet_pton(AF_INET6, terminated, cidr.address) != 1)
        return false;

    const int64_t width = is_ipv4 ? IPV4_BITS : ADDRESS_BITS;
    int64_t bits = width;
    if (has_prefix && (!str_to_int(prefix, &bits) || prefix.ptr[0] < '0' || bits > width))
        return false;
    cidr.prefix_bits = (unsigned)(ADDRESS_BITS - width + bits);
    *out = cidr;
    return true;
}

static bool is_ipv4_range(Cidr range)
{
    return range.prefix_bits >= ADDRESS_BITS - IPV4_BITS && memcmp(range.address, IPV4.address, IPV4_OFFSET) == 0;
}

bool cidr_contains(Cidr outer, Cidr inner)
{
    const unsigned whole_bytes = outer.prefix_bits / 8;
    const unsigned spare_bits = outer.prefix_bits % 8;
    if (is_ipv4_range(inner) != is_ipv4_range(outer))
        return false;
    if (inner.prefix_bits < outer.prefix_bits || memcmp(outer.address, inner.address, whole_bytes) != 0)
        return false;
    return spare_bits == 0 || (outer.address[whole_bytes] ^ inner.address[whole_bytes]) >> (8 - spare_bits) == 0;
}

bool cidr_list_contains(StrList ranges, Str inner)
{
    Cidr candidate;
    if (!cidr_parse(inner, &candidate))
        return false;
    STRLIST_EACH (text, ranges) {
        Cidr range;
        if (cidr_parse(*text, &range) && cidr_contains(range, candidate))
            return true;
    }
    return false;
}
