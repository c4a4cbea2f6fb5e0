/* The TLS keys of a `listener` block. */
#include <openssl/ssl.h>

#include "server/config/blocks.h"

#define DEFAULT_RELOAD_INTERVAL (30 * SECOND)
#define MIN_RELOAD_INTERVAL (5 * SECOND)

static const struct {
    const char *go_name;
    const char *openssl_name; /* NULL if OpenSSL 3.0 lacks it */
} GROUPS[] = {
    {"X25519", "X25519"},     {"CurveP256", "P-256"},      {"CurveP384", "P-384"},       {"CurveP521", "P-521"},
    {"X25519MLKEM768", NULL}, {"SecP256r1MLKEM768", NULL}, {"SecP384r1MLKEM1024", NULL},
};

/* OpenBao accepts these suites. Here they are left out, with a warning. */
static const char *const BROKEN_SUITES[] = {
    "TLS_RSA_WITH_RC4_128_SHA",      "TLS_ECDHE_RSA_WITH_RC4_128_SHA",      "TLS_ECDHE_ECDSA_WITH_RC4_128_SHA",
    "TLS_RSA_WITH_3DES_EDE_CBC_SHA", "TLS_ECDHE_RSA_WITH_3DES_EDE_CBC_SHA",
};

static RESULT read_version(Section *block, const char *key, int *out)
{
    Str name = STR_EMPTY;
    GUARD(section_string(block, key, &name));
    if (name.len == 0)
        return OK;
    static const char *const VERSIONS[] = {"tls10", "tls11", "tls12", "tls13"};
    size_t minor = 0;
    while (minor < COUNT_OF(VERSIONS) && !str_is(name, VERSIONS[minor]))
        minor++;
    SECTION_ENSURE(minor < COUNT_OF(VERSIONS), block, key, "\"%s\" must be tls12 or tls13", key);
    *out = 10 + (int)minor;
    return OK;
}

static RESULT read_versions(Section *block, ListenerConfig *out)
{
    out->tls_min_version = 12;
    out->tls_max_version = 13;
    GUARD(read_version(block, "tls_min_version", &out->tls_min_version));
    GUARD(read_version(block, "tls_max_version", &out->tls_max_version));
    SECTION_ENSURE(out->tls_min_version <= out->tls_max_version, block, "tls_max_version",
                   "\"tls_max_version\" is below \"tls_min_version\"");
    if (out->tls_min_version < 12) {
        section_ignore(block, "tls_min_version", "nothing older than TLS 1.2 is spoken");
        out->tls_min_version = 12;
    }
    if (out->tls_max_version < 12) {
        section_warn(block, "tls_max_version", "\"tls_max_version\" is raised to tls12: nothing older is spoken");
        out->tls_max_version = 12;
    }
    return OK;
}

static bool is_broken(Str suite)
{
    for (size_t i = 0; i < COUNT_OF(BROKEN_SUITES); i++)
        if (str_is(suite, BROKEN_SUITES[i]))
            return true;
    return false;
}

/* As in Go, the list has no say over TLS 1.3. One with nothing but its suites leaves none for TLS 1.2. If TLS 1.2 has
 * only broken suites in it, the default ones take their place. */
static RESULT read_ciphers(Section *block, ListenerConfig *out)
{
    const char *key = "tls_cipher_suites";
    StrList names = {0};
    StrList ciphers = {0};
    bool has_broken = false;
    GUARD(section_strings(block, key, &names));
    STRLIST_EACH (name, names) {
        if (is_broken(*name)) {
            section_warn(block, key, "the cipher suite %s is too weak, and is left out", name->ptr);
            has_broken = true;
            continue;
        }
        const Str standard =
            str_concat(block->arena, *name, str_ends(*name, STR("_POLY1305")) ? STR("_SHA256") : STR(""));
        const Str cipher = str_of(OPENSSL_cipher_name(standard.ptr));
        SECTION_ENSURE(!str_is(cipher, "(NONE)") && str_find(*name, STR("_NULL_")) == STR_NOT_FOUND &&
                           str_find(*name, STR("_anon_")) == STR_NOT_FOUND,
                       block, key, "unsupported cipher suite \"%.*s\"", STR_ARG(*name));
        if (!str_starts(cipher, STR("TLS_")))
            strlist_add(block->arena, &ciphers, cipher);
    }
    out->tls_ciphers = strlist_join(block->arena, ciphers, STR(":"));
    if (names.count > 0 && ciphers.count == 0 && !has_broken) {
        SECTION_ENSURE(out->tls_max_version == 13, block, key, "\"%s\" names no suite of TLS 1.2", key);
        out->tls_min_version = 13;
    }
    return OK;
}

static RESULT read_groups(Section *block, ListenerConfig *out)
{
    const char *key = "tls_key_exchange_preferences";
    StrList names = {0};
    StrList groups = {0};
    GUARD(section_strings(block, key, &names));
    STRLIST_EACH (name, names) {
        size_t i = 0;
        while (i < COUNT_OF(GROUPS) && !str_eq_fold(*name, str_of(GROUPS[i].go_name)))
            i++;
        SECTION_ENSURE(i < COUNT_OF(GROUPS), block, key, "unknown key exchange \"%.*s\"", STR_ARG(*name));
        const Str group = str_of(GROUPS[i].openssl_name);
        if (group.len == 0)
            section_warn(block, key, "the key exchange %s is not supported, and is left out", GROUPS[i].go_name);
        else if (!strlist_has(groups, group))
            strlist_add(block->arena, &groups, group);
    }
    SECTION_ENSURE(names.count == 0 || groups.count > 0, block, key, "post-quantum key exchange is not supported");
    out->tls_groups = strlist_join(block->arena, groups, STR(":"));
    return OK;
}

static RESULT read_client_certificates(Section *block, ListenerConfig *out)
{
    bool are_disabled = false;
    GUARD(section_bool(block, "tls_require_and_verify_client_cert", &out->tls_require_client_cert));
    GUARD(section_bool(block, "tls_disable_client_certs", &are_disabled));
    SECTION_ENSURE(!are_disabled || !out->tls_require_client_cert, block, "tls_disable_client_certs",
                   "\"tls_disable_client_certs\" and \"tls_require_and_verify_client_cert\" exclude each other");
    if (!out->tls_require_client_cert) {
        section_ignore(block, "tls_client_ca_file", "client certificates are asked for only where they are required");
        return OK;
    }
    GUARD(section_string(block, "tls_client_ca_file", &out->tls_client_ca_file));
    if (out->tls_client_ca_file.len == 0)
        section_warn(block, "tls_require_and_verify_client_cert",
                     "without \"tls_client_ca_file\", a certificate from any authority that the system trusts will do");
    return OK;
}

static RESULT read_reloading(Section *block, ListenerConfig *out)
{
    bool is_automatic = false;
    Duration interval = DEFAULT_RELOAD_INTERVAL;
    GUARD(section_bool(block, "tls_auto_reload", &is_automatic));
    GUARD(section_duration(block, "tls_auto_reload_interval", &interval));
    SECTION_ENSURE(!is_automatic || interval >= MIN_RELOAD_INTERVAL, block, "tls_auto_reload_interval",
                   "\"tls_auto_reload_interval\" must be at least 5s");
    out->tls_reload_interval = is_automatic ? interval : 0;
    return OK;
}

/* Charts leave these in place when they turn TLS off, and OpenBao does not look at them then. */
static RESULT skip_tls_keys(Section *block)
{
    static const char *const KEYS[] = {
        "tls_min_version",    "tls_max_version",          "tls_cipher_suites", "tls_key_exchange_preferences",
        "tls_client_ca_file", "tls_disable_client_certs", "tls_auto_reload",   "tls_auto_reload_interval",
    };
    for (size_t i = 0; i < COUNT_OF(KEYS); i++)
        section_take(block, KEYS[i]);
    const char *key = "tls_require_and_verify_client_cert";
    bool is_required = false;
    GUARD(section_bool(block, key, &is_required));
    if (is_required)
        section_ignore(block, key, "\"tls_disable\" is set, so no client is asked for a certificate");
    return OK;
}

RESULT config_read_listener_tls(Section *block, ListenerConfig *out)
{
    out->tls_cert_file = out->tls_key_file = out->tls_client_ca_file = STR_EMPTY;
    GUARD(section_bool(block, "tls_disable", &out->tls_disable));
    GUARD(section_string(block, "tls_cert_file", &out->tls_cert_file));
    GUARD(section_string(block, "tls_key_file", &out->tls_key_file));
    if (out->tls_disable)
        return skip_tls_keys(block);
    SECTION_ENSURE(
        out->tls_cert_file.len > 0 && out->tls_key_file.len > 0, block, NULL,
        "a listener needs \"tls_cert_file\" and \"tls_key_file\", or \"tls_disable\"; ACME is not supported");
    section_ignore(block, "tls_prefer_server_cipher_suites", "the server's order always counts");
    GUARD(read_versions(block, out));
    GUARD(read_ciphers(block, out));
    GUARD(read_groups(block, out));
    GUARD(read_client_certificates(block, out));
    return read_reloading(block, out);
}
