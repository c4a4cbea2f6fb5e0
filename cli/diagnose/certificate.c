/* Whether a listener's certificate loads, and whether clients would accept it. */
#include <openssl/x509v3.h>

#include "base/net/connect.h"
#include "cli/diagnose/checks.h"
#include "server/cluster/addresses.h"
#include "server/http/tls.h"

#define DAYS_OF_NOTICE 30
#define RENEW "Renew it, replace the file, and reload the server with SIGHUP."

DEFINE_CLEANUP(Tls, tls_close)

static const ErrorHint HINTS[] = {
    {"does not match", "Use the key that the certificate was issued for, and put that certificate first in its file."},
    {"is encrypted", "Store it without a pass phrase, readable by the server alone: openssl pkey -in OLD -out NEW."},
    {"too small", "Have a certificate issued for a P-256 key, or an RSA key of 2048 bits or more."},
    {"OpenSSL refuses", "Remove tls_cipher_suites and tls_key_exchange_preferences, or list others."},
    {NULL, "Give PEM files: the certificate and then its intermediates in tls_cert_file, the key in tls_key_file."},
};

/* Returns whether the dates gave no warning or failure. */
static bool check_dates(Findings *findings, const X509 *certificate, const char *title)
{
    int days = 0;
    int seconds = 0;
    if (X509_cmp_current_time(X509_get0_notBefore(certificate)) > 0)
        findings_add_failure(findings, "Check this machine's clock, and the issuer's.", "%s is not valid yet", title);
    else if (ASN1_TIME_diff(&days, &seconds, NULL, X509_get0_notAfter(certificate)) != 1 || days < 0 || seconds < 0)
        findings_add_failure(findings, RENEW, "%s has expired", title);
    else if (days < DAYS_OF_NOTICE)
        findings_add_warning(findings, RENEW, "%s expires in less than %d days", title, days + 1);
    else
        return true;
    return false;
}

/* An `api_addr` on another port is a proxy's or another listener's, and so is its certificate. */
static void check_name(Findings *findings, X509 *certificate, Str api_addr, const ListenerConfig *listener)
{
    Str host;
    Str own_host;
    int64_t port = 0;
    int64_t own_port = 0;
    if (!str_starts(api_addr, STR("https://")) || !network_split(url_authority(api_addr), &host, &port) ||
        !network_split(listener->address, &own_host, &own_port) || port != own_port || host_is_wildcard(host))
        return;
    host = str_copy(findings->arena, str_from(host, str_find_last_byte(host, '@') + 1));
    if (X509_check_ip_asc(certificate, host.ptr, 0) != 1 &&
        X509_check_host(certificate, host.ptr, host.len, X509_CHECK_FLAG_NEVER_CHECK_SUBJECT, NULL) != 1)
        findings_add_warning(findings,
                             "Have it issued with that name among its subject alternative names, or change api_addr.",
                             "the certificate is not for %s, the host of api_addr", host.ptr);
}

void check_certificate(Findings *findings, const Config *config, const ListenerConfig *listener)
{
    SCOPED(tls_close) Tls *tls = NULL;
    if (!findings_expect_ok(findings, tls_open(listener, &tls), HINTS))
        return;
    SCOPED(SSL_CTX_free) SSL_CTX *context = tls_context(tls);
    X509 *certificate = SSL_CTX_get0_certificate(context);
    if (check_dates(findings, certificate, "the certificate"))
        findings_add_success(findings, "the certificate is current, and matches its key");
    STACK_OF(X509) *chain = NULL;
    SSL_CTX_get0_chain_certs(context, &chain);
    for (int i = 0; i < sk_X509_num(chain); i++)
        (void)check_dates(findings, sk_X509_value(chain, i), "an intermediate certificate");
    check_name(findings, certificate, config->api_addr, listener);
    check_is_private(findings, listener->tls_key_file);
}
