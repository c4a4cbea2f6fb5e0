/* Filtering and sorting the interfaces' addresses. */
#define PCRE2_CODE_UNIT_WIDTH 8
#include <net/if.h>
#include <pcre2.h>

#include "base/net/cidr.h"
#include "base/net/interfaces.h"

DEFINE_CLEANUP(pcre2_code, pcre2_code_free)
DEFINE_CLEANUP(pcre2_match_data, pcre2_match_data_free)

#define LOOPBACK "127.0.0.0/8 ::1"
#define LINK_LOCAL "169.254.0.0/16 fe80::/10"
#define DOCUMENTATION "192.0.2.0/24 198.51.100.0/24 203.0.113.0/24"
#define NEVER_ROUTED LOOPBACK " " LINK_LOCAL " " DOCUMENTATION " 0.0.0.0/8 192.0.0.0/24 240.0.0.0/4 ::"
#define PRIVATE_USE "10.0.0.0/8 172.16.0.0/12 192.168.0.0/16"

#define NOT_FORWARDABLE NEVER_ROUTED " 2001:db8::/32 2001:10::/28"
#define NOT_GLOBAL_UNICAST LOOPBACK " " LINK_LOCAL " 0.0.0.0 255.255.255.255 224.0.0.0/4 :: ff00::/8"
/* RFC 6890, but with go-sockaddr's 2001::/16 for 2001::/23, so that both choose the same address. */
#define SPECIAL_PURPOSE                                                                                         \
    NEVER_ROUTED " " PRIVATE_USE " 100.64.0.0/10 192.88.99.0/24 198.18.0.0/15 64:ff9b::/96 100::/64 2001::/16 " \
                 "2002::/16 fc00::/7"

static const char *const RFCS[][2] = {
    {"1918", PRIVATE_USE},   {"3927", "169.254.0.0/16"}, {"4193", "fc00::/7"},
    {"5737", DOCUMENTATION}, {"6598", "100.64.0.0/10"},  {"6890", SPECIAL_PURPOSE},
};

static bool is_ipv6(const Json *address)
{
    return str_has_byte(json_get_str(address, "address"), ':');
}

static Str with_size(Arena *arena, const Json *address)
{
    return str_format(arena, "%.*s/%lld", STR_ARG(json_get_str(address, "address")),
                      (long long)json_get_int(address, "size"));
}

/* As in go-sockaddr, the address's whole network must lie in one of the ranges. */
static bool lies_in(Arena *arena, const Json *address, const char *ranges)
{
    return cidr_list_contains(strlist_split(arena, str_of(ranges), ' '), with_size(arena, address));
}

/* Filtering */

typedef RESULT (*Selector)(Arena *arena, const Json *address, Str wanted, bool *matches);

static RESULT search(Str text, Str pattern, bool *matches)
{
    int error = 0;
    size_t offset = 0;
    SCOPED(pcre2_code_free) pcre2_code *code = pcre2_compile(str_data(pattern), pattern.len, 0, &error, &offset, NULL);
    ENSURE(code != NULL, ERR_INVALID, "\"%.*s\" is no regular expression", STR_ARG(pattern));
    SCOPED(pcre2_match_data_free) pcre2_match_data *data = pcre2_match_data_create(1, NULL);
    ENSURE_ALLOCATED(data);
    const int found = pcre2_match(code, str_data(text), text.len, 0, 0, data, NULL);
    ENSURE(found >= PCRE2_ERROR_NOMATCH, ERR_INVALID, "\"%.*s\" is too costly to match", STR_ARG(pattern));
    *matches = found >= 0;
    return OK;
}

static RESULT by_name(UNUSED Arena *arena, const Json *address, Str pattern, bool *matches)
{
    return search(json_get_str(address, "name"), pattern, matches);
}

static RESULT by_address(Arena *arena, const Json *address, Str pattern, bool *matches)
{
    const bool is_alone = json_get_int(address, "size") == (is_ipv6(address) ? 128 : 32);
    return search(is_alone ? json_get_str(address, "address") : with_size(arena, address), pattern, matches);
}

static RESULT by_network(Arena *arena, const Json *address, Str networks, bool *matches)
{
    for (Str network; str_next(&networks, '|', &network);) {
        Cidr parsed;
        ENSURE(cidr_parse(network, &parsed), ERR_INVALID, "\"%.*s\" is no network", STR_ARG(network));
        *matches |= lies_in(arena, address, str_copy(arena, network).ptr);
    }
    return OK;
}

static RESULT by_rfc(Arena *arena, const Json *address, Str numbers, bool *matches)
{
    for (Str number; str_next(&numbers, '|', &number);) {
        size_t i = 0;
        while (i < COUNT_OF(RFCS) && !str_is(number, RFCS[i][0]))
            i++;
        ENSURE(i < COUNT_OF(RFCS), ERR_INVALID, "RFC \"%.*s\" is not supported; name its network", STR_ARG(number));
        *matches |= lies_in(arena, address, RFCS[i][1]);
    }
    return OK;
}

static RESULT by_size(UNUSED Arena *arena, const Json *address, Str wanted, bool *matches)
{
    int64_t size = 0;
    ENSURE(str_to_int(wanted, &size), ERR_INVALID, "\"%.*s\" is no size", STR_ARG(wanted));
    *matches = json_get_int(address, "size") == size;
    return OK;
}

static RESULT by_type(Arena *arena, const Json *address, Str types, bool *matches)
{
    types = str_lower(arena, types);
    for (Str type; str_next(&types, '|', &type);) {
        ENSURE(str_is(type, "ip") || str_is(type, "ipv4") || str_is(type, "ipv6") || str_is(type, "unix"), ERR_INVALID,
               "the type \"%.*s\" is not supported", STR_ARG(type));
        *matches |= str_is(type, "ip") || str_is(type, is_ipv6(address) ? "ipv6" : "ipv4");
    }
    return OK;
}

/* As in go-sockaddr, it is enough that the interface has all of its flags, or that the address is of one kind. */
static RESULT by_flags(Arena *arena, const Json *address, Str names, bool *matches)
{
    static const struct {
        const char *name;
        int64_t of_interface;
        const char *inside;
        const char *outside;
    } FLAGS[] = {
        {"up", IFF_UP},
        {"broadcast", IFF_BROADCAST},
        {"multicast", IFF_MULTICAST},
        {"point-to-point", IFF_POINTOPOINT},
        {"loopback", IFF_LOOPBACK, .inside = LOOPBACK},
        {"link-local unicast", .inside = LINK_LOCAL},
        {"forwardable", .outside = NOT_FORWARDABLE},
        {"global unicast", .outside = NOT_GLOBAL_UNICAST},
    };
    int64_t needed = 0;
    for (Str name; str_next(&names, '|', &name);) {
        size_t i = 0;
        while (i < COUNT_OF(FLAGS) && !str_eq_fold(name, str_of(FLAGS[i].name)))
            i++;
        ENSURE(i < COUNT_OF(FLAGS), ERR_INVALID, "the flag \"%.*s\" is not supported", STR_ARG(name));
        needed |= FLAGS[i].of_interface;
        *matches |= FLAGS[i].inside != NULL && lies_in(arena, address, FLAGS[i].inside);
        *matches |= FLAGS[i].outside != NULL && !lies_in(arena, address, FLAGS[i].outside);
    }
    *matches |= needed != 0 && (json_get_int(address, "flags") & needed) == needed;
    return OK;
}

Result interfaces_filter(Arena *arena, const Json *addresses, Str selector, Str wanted, bool keeps_matches,
                         const Json **out)
{
    static const struct {
        const char *name;
        Selector test;
    } SELECTORS[] = {
        {"address", by_address}, {"flag", by_flags}, {"flags", by_flags}, {"name", by_name}, {"network", by_network},
        {"rfc", by_rfc},         {"rfcs", by_rfc},   {"size", by_size},   {"type", by_type},
    };
    size_t i = 0;
    while (i < COUNT_OF(SELECTORS) && !str_eq_fold(selector, str_of(SELECTORS[i].name)))
        i++;
    ENSURE(i < COUNT_OF(SELECTORS), ERR_INVALID, "the selector \"%.*s\" is not supported", STR_ARG(selector));
    Json *kept = json_new_array(arena);
    JSON_EACH_ITEM (address, addresses) {
        bool matches = false;
        GUARD(SELECTORS[i].test(arena, address, wanted, &matches));
        if (matches == keeps_matches)
            json_push(kept, address);
    }
    *out = kept;
    return arena_check(arena);
}

/* Sorting */

/* Addresses and sizes of different families count as equal. */
static RESULT compare_by(Arena *arena, Str key, const Json *a, const Json *b, int64_t *out)
{
    const bool are_alike = is_ipv6(a) == is_ipv6(b);
    if (str_is(key, "address")) {
        Cidr first;
        Cidr second;
        const bool compare = are_alike && cidr_parse(json_get_str(a, "address"), &first) &&
                             cidr_parse(json_get_str(b, "address"), &second);
        *out = compare ? memcmp(first.address, second.address, sizeof first.address) : 0;
    } else if (str_is(key, "default")) {
        *out = (int)json_get_bool(b, "default") - (int)json_get_bool(a, "default");
    } else if (str_is(key, "name")) {
        *out = str_compare(json_get_str(a, "name"), json_get_str(b, "name"));
    } else if (str_is(key, "private")) {
        *out = (int)lies_in(arena, b, SPECIAL_PURPOSE) - (int)lies_in(arena, a, SPECIAL_PURPOSE);
    } else if (str_is(key, "size")) {
        *out = are_alike ? json_get_int(a, "size") - json_get_int(b, "size") : 0;
    } else {
        ENSURE(str_is(key, "type"), ERR_INVALID, "the order \"%.*s\" is not supported", STR_ARG(key));
        *out = (int)is_ipv6(a) - (int)is_ipv6(b);
    }
    return OK;
}

static RESULT comes_before(Arena *arena, StrList keys, const Json *a, const Json *b, bool *out)
{
    int64_t order = 0;
    STRLIST_EACH (key, keys) {
        const bool is_reversed = str_starts(*key, STR("-"));
        int64_t by_key = 0;
        GUARD(compare_by(arena, str_without_prefix(*key, is_reversed ? STR("-") : STR("+")), a, b, &by_key));
        if (order == 0)
            order = is_reversed ? -by_key : by_key;
    }
    *out = order < 0;
    return OK;
}

/* By insertion, which keeps the order of equals, and needs no total order. */
Result interfaces_sort(Arena *arena, const Json *addresses, Str order, const Json **out)
{
    const StrList keys = strlist_split(arena, str_lower(arena, order), ',');
    Json *sorted = json_new_array(arena);
    JSON_EACH_ITEM (address, addresses) {
        json_push(sorted, address);
        GUARD(arena_check(arena));
        for (size_t at = sorted->count - 1; at > 0; at--) {
            bool moves = false;
            GUARD(comes_before(arena, keys, address, sorted->items[at - 1], &moves));
            if (!moves)
                break;
            sorted->items[at] = sorted->items[at - 1];
            sorted->items[at - 1] = address;
        }
    }
    *out = sorted;
    return arena_check(arena);
}
