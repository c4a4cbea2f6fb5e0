/* Whether the server could listen on its addresses, or does already. */
#include <unistd.h>

#include "base/hcl/block_options.h"
#include "base/net/connect.h"
#include "base/net/http_client.h"
#include "base/net/listen_socket.h"
#include "cli/diagnose/checks.h"
#include "server/cluster/addresses.h"

#define HEALTH_TIMEOUT (5 * SECOND)

static const ErrorHint BIND_HINTS[] = {
    {"already in use", "Stop the program that has the port (ss -ltnp names it), or choose another."},
    {"Permission denied", "Choose a port from 1024 up, or give the server CAP_NET_BIND_SERVICE."},
    {NULL, "Use an address of this machine, or \":8200\" for all of them."},
};

static RESULT try_listening(Str address)
{
    int descriptor = -1;
    GUARD(error_context(address_listen(address, &descriptor), "cannot listen on %.*s", STR_ARG(address)));
    close(descriptor);
    return OK;
}

static bool is_in_use(Result result)
{
    return failed(result) && strstr(error_message(), "already in use") != NULL;
}

/* The request holds no credentials, so the server's certificate need not be verified. */
static bool answers_as_server(Arena *arena, const ListenerConfig *listener)
{
    Str host;
    int64_t port = 0;
    Str address = listener->address;
    if (network_split(address, &host, &port) && host_is_wildcard(host))
        address = str_format(arena, "127.0.0.1:%lld", (long long)port);
    const HttpCall call = {
        .url = str_format(arena, "%s://%s/v1/sys/health", listener->tls_disable ? "http" : "https", address.ptr),
        .timeout = HEALTH_TIMEOUT,
        .direct = true,
    };
    HttpReply reply;
    const Json *health = NULL;
    return !failed(http_call_once(arena, &(HttpTrust){.skips_verification = true}, &call, &reply)) &&
           !failed(json_parse(arena, reply.body, NULL, &health)) && json_get(health, "initialized") != NULL;
}

static bool hides_its_health(const ListenerConfig *listener)
{
    return listener->tls_require_client_cert || listener->metrics_only_path.len > 0 ||
           (listener->forwarding.authorized.count > 0 && listener->forwarding.reject_not_present);
}

/* Returns whether a running server may have the address. */
static bool check_address(Findings *findings, const ListenerConfig *listener)
{
    const Result listened = try_listening(listener->address);
    if (!is_in_use(listened)) {
        if (findings_expect_ok(findings, listened, BIND_HINTS))
            findings_add_success(findings, "the address is free");
        return false;
    }
    const Str cause = str_copy(findings->arena, str_of(error_message()));
    if (hides_its_health(listener))
        findings_add_warning(findings, "That is right if the server is running; ss -ltnp names the program.", "%s",
                             cause.ptr);
    else if (answers_as_server(findings->arena, listener))
        findings_add_success(findings, "a server is running at this address");
    else
        return findings_expect_ok(findings, FAIL(ERR_INVALID, "%s", cause.ptr), BIND_HINTS);
    return true;
}

static bool is_loopback(Str address)
{
    return str_starts(address, STR("127.")) || str_starts(address, STR("[::1]:")) ||
           str_starts(address, STR("localhost:"));
}

static bool is_repeated(const Config *config, const ListenerConfig *listener)
{
    for (const ListenerConfig *earlier = config->listeners; earlier < listener; earlier++) {
        if (str_eq(earlier->address, listener->address) && !str_ends(listener->address, STR(":0")))
            return true;
    }
    return false;
}

static void check_listener(Findings *findings, const Config *config, const ListenerConfig *listener, bool is_ha)
{
    findings_about(findings, "%s", listener->address.ptr);
    if (is_repeated(config, listener))
        findings_add_failure(findings, "Remove one of them. Listeners add up over all the configuration files.",
                             "two listeners have this address");
    else if (!check_address(findings, listener) && is_ha &&
             findings_expect_ok(findings, try_listening(cluster_bind_address(findings->arena, listener)), BIND_HINTS))
        findings_add_success(findings, "its cluster address is free");

    if (!listener->tls_disable)
        check_certificate(findings, config, listener);
    else if (!is_loopback(listener->address))
        findings_add_warning(findings, "Set tls_cert_file and tls_key_file, unless the network between is your own.",
                             "TLS is off, so tokens and secrets cross the network in clear");
}

static void check_advertised(Findings *findings, const Config *config)
{
    static const ErrorHint HINTS[] = {{NULL, "Set cluster_addr, or BAO_CLUSTER_ADDR, to this node's own address."}};
    findings_about(findings, "Cluster");
    Str api_addr;
    Str cluster_addr;
    if (findings_expect_ok(findings, cluster_choose_addresses(findings->arena, config, &api_addr, &cluster_addr),
                           HINTS))
        findings_add_success(findings, "other nodes will call this one at %s", cluster_addr.ptr);
}

void check_listeners(Findings *findings, const Config *config)
{
    bool is_ha = false;
    is_ha = str_is(config->storage.type, "postgresql") &&
            !failed(option_bool(config->storage.options, "ha_enabled", &is_ha)) && is_ha;
    for (size_t i = 0; i < config->listener_count; i++)
        check_listener(findings, config, &config->listeners[i], is_ha);
    if (is_ha)
        check_advertised(findings, config);
}
