#include <criterion/criterion.h>

#include "server/config/config.h"

#define FILES "tls_cert_file = \"c\"\ntls_key_file = \"k\"\n"

static Arena *arena;
static StrList warnings;
static Config config;

static void set_up(void)
{
    arena = arena_new(4096);
}

static void tear_down(void)
{
    arena_free(arena);
}

TestSuite(listener_config, .init = set_up, .fini = tear_down);

/* The keys start on line 3. */
static RESULT load(const char *keys)
{
    const Str text = str_format(arena, "storage \"inmem\" {}\nlistener \"tcp\" {\n%s\n" FILES "}\n", keys);
    warnings = (StrList){0};
    return config_load_after(arena, text, (StrList){0}, &config, &warnings);
}

Test(listener_config, limits_have_defaults_and_can_be_lifted)
{
    cr_assert_not(failed(load("max_request_size = 0")));
    cr_expect_eq(config.listeners->max_request_size, 32 << 20);
    cr_expect_eq(config.listeners->max_request_buffers, 256 << 20);
    cr_expect_eq(config.listeners->json_limits.max_strings, 1000);
    cr_expect_eq(config.listeners->read_header_timeout, 10 * SECOND);
    cr_expect_eq(config.default_max_request_duration, 90 * SECOND);
    cr_expect_not(config.listeners->http2);

    cr_assert_not(
        failed(load("max_request_size = -1\nmax_request_json_strings = \"-1\"\nmax_request_json_memory = 9")));
    cr_expect_eq(config.listeners->max_request_size, SIZE_MAX);
    cr_expect_eq(config.listeners->max_request_buffers, SIZE_MAX);
    cr_expect_eq(config.listeners->json_limits.max_strings, 0);
    cr_expect_eq(config.listeners->json_limits.max_memory, 9);
}

Test(listener_config, older_tls_versions_are_raised_with_a_warning)
{
    cr_assert_not(failed(load("tls_min_version = \"tls10\"")));
    cr_expect_eq(config.listeners->tls_min_version, 12);
    cr_expect_eq(warnings.count, 1);
}

Test(listener_config, suites_of_tls_13_alone_leave_no_tls_12)
{
    cr_assert_not(failed(load("tls_cipher_suites = \"TLS_AES_256_GCM_SHA384\"")));
    cr_expect_eq(config.listeners->tls_min_version, 13);
}

Test(listener_config, broken_suites_are_left_out_and_alone_leave_the_default)
{
    cr_assert_not(failed(load("tls_cipher_suites = \"TLS_RSA_WITH_RC4_128_SHA, TLS_RSA_WITH_AES_128_CBC_SHA\"")));
    cr_expect(str_is(config.listeners->tls_ciphers, "AES128-SHA") && warnings.count == 1);
    cr_assert_not(failed(load("tls_cipher_suites = \"TLS_RSA_WITH_3DES_EDE_CBC_SHA\"")));
    cr_expect(config.listeners->tls_ciphers.len == 0 && config.listeners->tls_min_version == 12);
}

Test(listener_config, what_is_safe_to_lose_draws_a_warning_with_its_line)
{
    static const char *const CASES[] = {
        "tls_ca_cert_file = \"ca.pem\"",
        "tls_acme_email = \"a@example.com\"",
        "tls_require_client_cert = false",
        "tls_require_and_verify_client_cert = true",
        "proxy_protocol_authorized_addrs = \"10.0.0.1\"",
        "x_forwarded_for_client_cert_header = \"X-Cert\"",
        "http_read_timeout = -1",
        "custom_response_headers { default = { \"A B\" = [\"b\"] } }",
        "telemetry { metrics_path = \"/m\" }",
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        cr_assert(!failed(load(CASES[i])), "%s", error_message());
        cr_expect(warnings.count == 1 && strstr(warnings.items[0].ptr, ":3: "), "%s", CASES[i]);
    }
}

Test(listener_config, a_wrong_value_is_refused_with_its_line_and_cause)
{
    static const char *const CASES[][2] = {
        {"address = \"localhost\"", "host:port"},
        {"address = \"localhost:65536\"", "host:port"},
        {"address = \"{{ GetInterfaceIP `^no such name$` }}:8200\"", "would listen on every interface"},
        {"cluster_address = \"{{ GetHostname }}:8201\"", "\"GetHostname\" is not supported"},
        {"cluster_address = \"localhost\"", "host:port"},
        {"tls_min_version = \"ssl3\"", "tls12 or tls13"},
        {"tls_max_version = \"tls11\"", "is below"},
        {"tls_cipher_suites = \"TLS_NONE\"", "unsupported cipher suite"},
        {"tls_cipher_suites = \"TLS_RSA_WITH_NULL_SHA\"", "unsupported cipher suite"},
        {"tls_key_exchange_preferences = [\"X25519MLKEM768\"]", "post-quantum"},
        {"tls_key_exchange_preferences = [\"X1\"]", "unknown key exchange"},
        {"tls_disable_client_certs = true\ntls_require_and_verify_client_cert = true", "exclude each other"},
        {"tls_auto_reload_interval = \"1s\"\ntls_auto_reload = true", "at least 5s"},
        {"tls_require_and_verify_client_certs = true", "not safe to ignore"},
        {"x_forwarded_for_reject_unauthorized = \"true\"", "not safe to ignore"},
        {"proxy_protocol_behavior = \"use_always\"", "not safe to ignore"},
        {"x_forwarded_for_authorized_addrs = \"10.0.0.0/33\"", "IP addresses or ranges"},
        {"x_forwarded_for_hop_skips = -1", "negative"},
        {"custom_response_headers { \"6xx\" = { A = [\"b\"] } }", "a status"},
        {"custom_response_headers { default = { A = \"b\" } }", "list of strings"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        cr_assert(failed(load(CASES[i][0])), "%s", CASES[i][0]);
        cr_expect(strstr(error_message(), ":3: ") && strstr(error_message(), CASES[i][1]), "%s", error_message());
    }
}
