#include <criterion/criterion.h>
#include <net/if.h>

#include "base/net/address_template.h"
#include "server/cluster/addresses.h"

static Arena *arena;

static void set_up(void)
{
    arena = arena_new(4096);
}

static void tear_down(void)
{
    arena_free(arena);
}

TestSuite(address_template, .init = set_up, .fini = tear_down);

/* A host with containers, whose default route leaves by eth1. */
static const Json *interfaces(void)
{
    static const struct {
        const char *name;
        const char *address;
        int size;
        int flags;
    } ADDRESSES[] = {
        {"lo", "127.0.0.1", 8, IFF_UP | IFF_LOOPBACK},
        {"lo", "::1", 128, IFF_UP | IFF_LOOPBACK},
        {"eth0", "fe80::1", 64, IFF_UP},
        {"eth0", "2a00:1::5", 64, IFF_UP},
        {"eth0", "93.184.0.5", 24, IFF_UP},
        {"eth1", "fd00::7", 64, IFF_UP},
        {"eth1", "192.168.1.7", 24, IFF_UP},
        {"docker0", "172.17.0.1", 16, IFF_UP},
        {"tun0", "10.8.0.2", 8, IFF_POINTOPOINT},
    };
    Json *all = json_new_array(arena);
    for (size_t i = 0; i < COUNT_OF(ADDRESSES); i++) {
        Json *address = json_new_object(arena);
        json_set_str(address, "name", str_of(ADDRESSES[i].name));
        json_set_str(address, "address", str_of(ADDRESSES[i].address));
        json_set_int(address, "size", ADDRESSES[i].size);
        json_set_int(address, "flags", ADDRESSES[i].flags);
        json_set_bool(address, "default", strcmp(ADDRESSES[i].name, "eth1") == 0);
        json_push(all, address);
    }
    return all;
}

#define LISTED " | join `address` `,`"

Test(address_template, functions_choose_what_go_sockaddr_does)
{
    static const char *const CASES[][2] = {
        {"GetPrivateIP", "192.168.1.7"},
        {"GetPublicIP", "93.184.0.5"},
        {"GetInterfaceIP \"eth0\"", "93.184.0.5"},
        {"GetInterfaceIP `^d.*\\d$`", "172.17.0.1"},
        {"GetInterfaceIP `lo`", ""},
        {"GetInterfaceIPs `tun`", "10.8.0.2"},
        {"GetPrivateInterfaces" LISTED, "192.168.1.7,fd00::7,172.17.0.1"},
        {"GetPublicInterfaces" LISTED, "93.184.0.5,2a00:1::5"},
        {"GetDefaultInterfaces | sort `type` | attr `address`", "192.168.1.7"},
        {"GetPrivateInterfaces | include `network` `172.16.0.0/12` | attr `address`", "172.17.0.1"},
        {"GetAllInterfaces | include `network` `172.17.0.0/24` | attr `address`", ""},
        {"GetAllInterfaces | include `name` `eth` | sort `-name,type` | limit 1 | attr `address`", "192.168.1.7"},
        {"GetAllInterfaces | include `rfc` `1918|4193` | exclude `type` `IPv6` | sort `address`" LISTED,
         "10.8.0.2,172.17.0.1,192.168.1.7"},
        {"GetAllInterfaces | exclude `flags` `up`" LISTED, "10.8.0.2"},
        {"GetAllInterfaces | include `flags` `loopback|link-local unicast`" LISTED, "127.0.0.1,::1,fe80::1"},
        {"GetAllInterfaces | include `flag` `global unicast` | include `size` `64`" LISTED, "2a00:1::5,fd00::7"},
        {"GetAllInterfaces | include `address` `^::1$|/16$`" LISTED, "::1,172.17.0.1"},
        {"GetAllInterfaces | sort `-private,type` | attr `address`", "93.184.0.5"},
        {". | unique `name` | offset -2 | join `name` `,`", "docker0,tun0"},
        {"attr `address` (index (GetAllInterfaces | offset 1) 0)", "::1"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        Str address;
        const Str text = str_format(arena, "{{ %s }}", CASES[i][0]);
        cr_assert(!failed(address_resolve_among(arena, text, interfaces(), &address)), "%s: %s", text.ptr,
                  error_message());
        cr_expect_str_eq(address.ptr, CASES[i][1], "%s: %s", text.ptr, address.ptr);
    }
}

Test(address_template, what_cannot_be_resolved_is_refused_by_name)
{
    static const char *const CASES[][2] = {
        {"{{ GetPrivateIPs }}", "multiple addresses found (\"10.8.0.2 172.17.0.1 192.168.1.7 fd00::7\")"},
        {"{{ GetPublicIPs }}", "multiple addresses found (\"93.184.0.5 2a00:1::5\")"},
        {"{{ GetPrivateIp }}", "\"GetPrivateIp\" is not supported"},
        {"{{ GetAllInterfaces | math `address` `+1` }}", "\"math\" is not supported"},
        {"{{ range GetAllInterfaces }}{{ end }}", "\"range\" is not supported"},
        {"{{ . | attr `netmask` }}", "\"netmask\" is not supported"},
        {"{{ . | include `port` `1` }}", "\"port\" is not supported"},
        {"{{ . | include `rfc` `1112` }}", "\"1112\" is not supported"},
        {"{{ . | include `flags` `down` }}", "\"down\" is not supported"},
        {"{{ . | include `type` `ipv5` }}", "\"ipv5\" is not supported"},
        {"{{ . | sort `port` }}", "\"port\" is not supported"},
        {"{{ . | include `network` `10/8` }}", "\"10/8\" is no network"},
        {"{{ . | include `size` 8 }}", "in quotes"},
        {"{{ . | offset 10 }}", "within the 9 addresses"},
        {"{{ . | limit -1 }}", "0 or more"},
        {"{{ GetInterfaceIP `(` }}", "no regular expression"},
        {"{{ GetInterfaceIP }}", "wrong number of arguments"},
        {"{{ GetPrivateIP | attr `address` }}", "a list of addresses"},
        {"{{ GetPrivateInterfaces }}", "not a string"},
        {"{{ GetPrivateIP", "unclosed action"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        Str address;
        cr_assert(failed(address_resolve_among(arena, str_of(CASES[i][0]), interfaces(), &address)), "%s", CASES[i][0]);
        cr_expect(strstr(error_message(), CASES[i][1]) != NULL, "%s: %s", CASES[i][0], error_message());
    }
}

Test(address_template, an_ipv6_address_in_a_url_gets_its_brackets)
{
    static const char *const CASES[][2] = {
        {"https://{{ `fd00::2` }}:8200/", "https://[fd00::2]:8200/"},
        {"https://{{ `fd00::2` }}", "https://[fd00::2]"},
        {"https://[{{ `fd00::2` }}]:8200", "https://[fd00::2]:8200"},
        {"https://{{ `10.0.0.1` }}:8200", "https://10.0.0.1:8200"},
        {"https://{{ `10.0.0.1:8200` }}", "https://10.0.0.1:8200"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        StrList warnings = {0};
        Str url;
        cr_assert(!failed(address_resolve_advertised(arena, STR("api_addr"), str_of(CASES[i][0]), &warnings, &url)));
        cr_expect_str_eq(url.ptr, CASES[i][1]);
        cr_expect_eq(warnings.count, 0);
    }
}

Test(address_template, a_cluster_addr_that_nobody_could_dial_is_completed)
{
    static const char *const CASES[][3] = {
        {"https://node:1", "0.0.0.0:8200", "https://node:1"},
        {"http://node", "0.0.0.0:8200", "https://node:8201"},
        {"https://[fd00::1]", "0.0.0.0:8200", "https://[fd00::1]:8201"},
        {"http://0.0.0.0:1", "10.0.0.1:8200", "https://10.0.0.1:1"},
        {"https://[::]:1", "[::]:8200", "https://api:1"},
        {"https://:1", ":8200", "https://api:1"},
        {"", ":8200", "https://api:8201"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        const ListenerConfig listener = {.address = str_of(CASES[i][1])};
        const Config config = {
            .listeners = &listener, .api_addr = STR("https://api:8200"), .cluster_addr = str_of(CASES[i][0])};
        Str api_addr;
        Str cluster_addr;
        cr_assert(!failed(cluster_choose_addresses(arena, &config, &api_addr, &cluster_addr)), "%s", error_message());
        cr_expect_str_eq(cluster_addr.ptr, CASES[i][2]);
    }
}
