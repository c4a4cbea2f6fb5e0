#include "cli/core/error_hints.h"

#include <curl/curl.h>

#define CHECK_ADDRESS "\n\nNo server answers there. Start one, or give its address with -address or BAO_ADDR."
#define CHECK_TLS "\n\nIf the server uses TLS, its address must start with https://."
#define CHECK_CLIENT_CERTIFICATE "If it asks clients for a certificate, give -client-cert and -client-key."
#define CUT_OFF "\n\nThe server ended the connection. " CHECK_CLIENT_CERTIFICATE

const char *hint_for_no_answer(Str url, const char *cause)
{
    static const struct {
        CURLcode code;
        const char *scheme; /* NULL for either */
        const char *hint;
    } HINTS[] = {
        {CURLE_COULDNT_CONNECT, NULL, CHECK_ADDRESS},
        {CURLE_COULDNT_RESOLVE_HOST, NULL, CHECK_ADDRESS},
        {CURLE_OPERATION_TIMEDOUT, NULL, "\n\nThe call may yet take effect. BAO_CLIENT_TIMEOUT sets how long to wait."},
        {CURLE_PEER_FAILED_VERIFICATION, NULL,
         "\n\nThe server's certificate is not trusted. Give its authority's certificate with -ca-cert or BAO_CACERT.\n"
         "If it was made out to another name than the address has, give that with -tls-server-name."},
        {CURLE_SSL_CERTPROBLEM, NULL, "\n\n-client-cert and -client-key must be PEM files that belong together."},
        {CURLE_SSL_CONNECT_ERROR, NULL,
         "\n\nIf the server does not use TLS, as in dev mode, its address must start with "
         "http://.\n" CHECK_CLIENT_CERTIFICATE},
        /* In TLS 1.3 a client's certificate is refused after the handshake, and the first call meets any of these. */
        {CURLE_RECV_ERROR, "https:", CUT_OFF},
        {CURLE_SEND_ERROR, "https:", CUT_OFF},
        {CURLE_GOT_NOTHING, "https:", CUT_OFF},
        {CURLE_RECV_ERROR, "http:", CHECK_TLS},
        {CURLE_GOT_NOTHING, "http:", CHECK_TLS},
        {CURLE_UNSUPPORTED_PROTOCOL, "http:", CHECK_TLS},
    };
    for (size_t i = 0; i < COUNT_OF(HINTS); i++) {
        if (strcmp(cause, curl_easy_strerror(HINTS[i].code)) == 0 && str_starts(url, str_of(HINTS[i].scheme)))
            return HINTS[i].hint;
    }
    return "";
}

const char *hint_for_refusal(HttpReply reply, bool has_sent_token)
{
    static const struct {
        int status;
        const char *words;
        const char *hint;
    } HINTS[] = {
        {400, "HTTPS", CHECK_TLS},
        {403, "preflight",
         "\n\nNothing is mounted there, or the token has no access to it. \"coffer secrets list\" shows the mounts."},
        {403, "permission denied",
         "\n\nThe token has expired, or its policies do not allow this. \"coffer token lookup\" shows them, and\n"
         "\"coffer login\" takes another token."},
        {404, "no handler for route",
         "\n\nNothing is mounted there. \"coffer secrets list\" and \"coffer auth list\" show the mounts."},
        {404, "versioned K/V", "\n\nThe commands of \"coffer kv\" take this path as it is."},
        {404, "namespace not found",
         "\n\nCheck -namespace and BAO_NAMESPACE. \"coffer namespace list\" shows the names."},
        {503, "Vault is sealed",
         "\n\n\"coffer status\" shows the seal. A new server needs \"coffer operator init\", and one that has been\n"
         "sealed or restarted needs \"coffer operator unseal\"."},
        {503, "is sealed", "\n\n\"coffer namespace unseal\" takes the namespace's shares."},
    };
    if (reply.status == 403 && !has_sent_token)
        return "\n\nNo token was sent. Run \"coffer login\", or set BAO_TOKEN.";
    for (size_t i = 0; i < COUNT_OF(HINTS); i++) {
        if (reply.status == HINTS[i].status && str_find(reply.body, str_of(HINTS[i].words)) != STR_NOT_FOUND)
            return HINTS[i].hint;
    }
    return "";
}
