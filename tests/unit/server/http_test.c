#include <arpa/inet.h>
#include <criterion/criterion.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/os/file.h"
#include "server/http/client_address.h"
#include "server/http/resource_limits.h"

static Arena *arena;

static void set_up(void)
{
    arena = arena_new(4096);
}

static void tear_down(void)
{
    arena_free(arena);
}

TestSuite(http, .init = set_up, .fini = tear_down);

/* The quota of the group `/pod`, under a root that has one file and the group another. */
static size_t quota_with(const char *root_file, const char *root_text, const char *pod_file, const char *pod_text)
{
    char root[] = P_tmpdir "/coffer-XXXXXX";
    cr_assert_not_null(mkdtemp(root));
    const Str pod = str_format(arena, "%s/pod", root);
    const Str paths[] = {str_format(arena, "%s/%s", root, root_file), str_format(arena, "%s/%s", root, pod_file)};
    cr_assert_eq(mkdir(pod.ptr, 0700), 0);
    cr_assert_not(failed(file_write(arena, paths[0], str_of(root_text), 0600)));
    cr_assert_not(failed(file_write(arena, paths[1], str_of(pod_text), 0600)));
    const size_t quota = resource_cpu_quota(arena, str_of(root), STR("/pod/container"));
    cr_assert(unlink(paths[0].ptr) == 0 && unlink(paths[1].ptr) == 0 && rmdir(pod.ptr) == 0 && rmdir(root) == 0);
    return quota;
}

Test(http, the_tightest_cpu_quota_counts_rounded_up)
{
    cr_expect_eq(quota_with("cpu.max", "max 100000\n", "pod/cpu.max", "max 100000\n"), SIZE_MAX);
    cr_expect_eq(quota_with("cpu.max", "800000 100000\n", "pod/cpu.max", "250000 100000\n"), 3);
    cr_expect_eq(quota_with("cpu.max", "50000 100000\n", "pod/cpu.max", "200000 100000\n"), 1);
    cr_expect_eq(quota_with("cpu.cfs_quota_us", "200000\n", "cpu.cfs_period_us", "100000\n"), 2);
    cr_expect_eq(quota_with("cpu.cfs_quota_us", "-1\n", "cpu.cfs_period_us", "100000\n"), SIZE_MAX);
}

Test(http, an_ipv4_client_of_an_ipv6_socket_has_its_ipv4_address)
{
    struct sockaddr_storage address = {.ss_family = AF_INET6};
    struct sockaddr_in6 *v6 = (void *)&address;
    v6->sin6_port = htons(4321);
    cr_assert_eq(inet_pton(AF_INET6, "::ffff:192.0.2.1", &v6->sin6_addr), 1);
    const ClientAddress peer = client_address_of(&address);
    cr_expect_str_eq(peer.address, "192.0.2.1");
    cr_expect_eq(peer.port, 4321);
}

/* What a trusted proxy's two headers come to when one hop is skipped. */
static const char *client_in(const char *first, const char *second)
{
    ListenerConfig listener = {.forwarding.hop_skips = 1};
    strlist_add(arena, &listener.forwarding.authorized, STR("127.0.0.0/8"));
    Origin origin = {.listener = &listener, .remote_address = STR("127.0.0.1")};
    headers_add(arena, &origin.headers, STR("x-forwarded-for"), str_of(first));
    headers_add(arena, &origin.headers, STR("x-forwarded-for"), str_of(second));
    return failed(client_address_apply_forwarding(arena, &origin)) ? "refused"
                                                                   : str_copy(arena, origin.remote_address).ptr;
}

Test(http, hops_are_counted_over_all_forwarding_headers)
{
    cr_expect_str_eq(client_in("192.0.2.1, 192.0.2.2", "192.0.2.3"), "192.0.2.2");
    cr_expect_str_eq(client_in("192.0.2.1", "192.0.2.2,"), "192.0.2.2");
    cr_expect_str_eq(client_in("192.0.2.1:80", "a"), "192.0.2.1");
    cr_expect_str_eq(client_in("[2001:db8::1]:80", "a"), "2001:db8::1");
    cr_expect_str_eq(client_in("2001:db8::1", "a"), "2001:db8::1");
    cr_expect_str_eq(client_in("192.0.2.0/24", "a"), "refused");
    cr_expect_str_eq(client_in("", "a"), "refused");
}
