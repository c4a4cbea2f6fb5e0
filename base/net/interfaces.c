/* Asking the system for its interfaces. */
#include "base/net/interfaces.h"

#include <arpa/inet.h>
#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <stdio.h>

typedef struct ifaddrs InterfaceList;
typedef struct if_nameindex InterfaceName;
DEFINE_CLEANUP(InterfaceList, freeifaddrs)
DEFINE_CLEANUP(InterfaceName, if_freenameindex)

/* Empty if there is no default route. The kernel lists the one with the lowest metric first. */
static Str default_interface(Arena *arena)
{
    FILE *routes = fopen("/proc/self/net/route", "re");
    if (routes == NULL)
        return STR_EMPTY;
    Str found = STR_EMPTY;
    for (char line[256]; found.len == 0 && fgets(line, sizeof line, routes) != NULL;) {
        enum {
            NAME_COLUMN = 0,
            MASK_COLUMN = 7
        };
        const StrList columns = strlist_split(arena, str_of(line), '\t');
        if (columns.count > MASK_COLUMN && str_is(columns.items[MASK_COLUMN], "00000000"))
            found = str_copy(arena, columns.items[NAME_COLUMN]);
    }
    (void)fclose(routes);
    return found;
}

static Str bytes_of(const struct sockaddr *address, int family)
{
    const struct sockaddr_in *v4 = (const void *)address;
    const struct sockaddr_in6 *v6 = (const void *)address;
    return family == AF_INET ? str_bytes(&v4->sin_addr, sizeof v4->sin_addr)
                             : str_bytes(&v6->sin6_addr, sizeof v6->sin6_addr);
}

/* An address with a label is listed under a name such as "eth0:1". */
static bool is_address_of(const InterfaceList *entry, Str name)
{
    const Str label = str_of(entry->ifa_name);
    return entry->ifa_addr != NULL && entry->ifa_netmask != NULL &&
           (entry->ifa_addr->sa_family == AF_INET || entry->ifa_addr->sa_family == AF_INET6) &&
           str_eq(str_slice(label, 0, str_find_byte(label, ':')), name);
}

static const Json *describe(Arena *arena, const InterfaceList *entry, Str name, bool is_default)
{
    const int family = entry->ifa_addr->sa_family;
    char address[INET6_ADDRSTRLEN] = "";
    inet_ntop(family, bytes_of(entry->ifa_addr, family).ptr, address, sizeof address);
    const Str mask = bytes_of(entry->ifa_netmask, family);
    int64_t size = 0;
    for (size_t i = 0; i < mask.len; i++)
        size += __builtin_popcount((unsigned char)mask.ptr[i]);

    Json *description = json_new_object(arena);
    json_set_str(description, "name", name);
    json_set_str(description, "address", str_copy(arena, str_of(address)));
    json_set_int(description, "size", size);
    json_set_int(description, "flags", entry->ifa_flags);
    json_set_bool(description, "default", is_default);
    return description;
}

Result interfaces_list(Arena *arena, const Json **out)
{
    SCOPED(freeifaddrs) InterfaceList *entries = NULL;
    SCOPED(if_freenameindex) InterfaceName *names = if_nameindex();
    ENSURE(names != NULL && getifaddrs(&entries) == 0, ERR_INVALID,
           "cannot list the network interfaces, which takes a netlink socket: %s", strerror(errno));
    const Str default_name = default_interface(arena);
    Json *all = json_new_array(arena);
    for (const InterfaceName *interface = names; interface->if_name != NULL; interface++) {
        const Str name = str_copy(arena, str_of(interface->if_name));
        for (const InterfaceList *entry = entries; entry != NULL; entry = entry->ifa_next)
            if (is_address_of(entry, name))
                json_push(all, describe(arena, entry, name, str_eq(name, default_name)));
    }
    *out = all;
    return arena_check(arena);
}
