#include "base/net/http_client.h"

#include <ctype.h>
#include <curl/curl.h>
#include <openssl/ssl.h>

#include "base/buf.h"
#include "base/net/http_proxy.h"
#include "base/net/trust_store.h"
#include "base/os/file.h"

#define MAX_REDIRECTS 10

struct HttpClient {
    Arena *arena; /* holds the client itself */
    CURL *curl;
    HttpTrust trust;
    bool has_sent;
    bool sends_once;
};

typedef struct {
    Buf body;
    size_t limit;
    bool too_large;
} Sink;

typedef struct {
    bool is_https;
    Str host;
    Str port;
} Target;

typedef struct curl_slist CurlList;
DEFINE_CLEANUP(CURLU, curl_url_cleanup)
DEFINE_CLEANUP(CURL, curl_easy_reset)

#define SET(curl, option, value) \
    ENSURE(curl_easy_setopt(curl, option, value) == CURLE_OK, ERR_INTERNAL, "libcurl refuses " #option)

/* Checking a call */

static Str url_part(Arena *arena, CURLU *url, CURLUPart part)
{
    char *text = NULL;
    if (curl_url_get(url, part, &text, CURLU_DEFAULT_PORT) != CURLUE_OK)
        return STR_EMPTY;
    const Str copy = str_copy(arena, str_of(text));
    curl_free(text);
    return copy;
}

static RESULT parse_target(Arena *arena, Str text, Target *out)
{
    SCOPED(curl_url_cleanup) CURLU *url = curl_url();
    ENSURE_ALLOCATED(url);
    ENSURE(!str_has_byte(text, '\0') && curl_url_set(url, CURLUPART_URL, str_copy(arena, text).ptr, 0) == CURLUE_OK,
           ERR_INVALID, "not a valid http or https URL");
    const Str scheme = url_part(arena, url, CURLUPART_SCHEME);
    ENSURE(str_is(scheme, "http") || str_is(scheme, "https"), ERR_INVALID, "not a valid http or https URL");
    *out = (Target){
        .is_https = str_is(scheme, "https"),
        .host = str_without_suffix(str_without_prefix(url_part(arena, url, CURLUPART_HOST), STR("[")), STR("]")),
        .port = url_part(arena, url, CURLUPART_PORT),
    };
    return OK;
}

static bool is_token(Str text)
{
    for (size_t i = 0; i < text.len; i++) {
        if (!isalnum((unsigned char)text.ptr[i]) && !str_has_byte(STR("!#$%&'*+-.^_`|~"), text.ptr[i]))
            return false;
    }
    return text.len > 0;
}

static bool is_one_line(Str text)
{
    for (size_t i = 0; i < text.len; i++) {
        if (iscntrl((unsigned char)text.ptr[i]) && text.ptr[i] != '\t')
            return false;
    }
    return true;
}

Result http_call_check(Arena *arena, const HttpCall *call)
{
    Target target;
    GUARD(parse_target(arena, call->url, &target));
    ENSURE(call->method == NULL || is_token(str_of(call->method)), ERR_INVALID, "not a valid HTTP method");
    for (const HttpHeader *header = call->headers; header != NULL && header < call->headers + call->header_count;
         header++) {
        ENSURE(is_token(header->name), ERR_INVALID, "a header's name is empty or holds a forbidden character");
        ENSURE(is_one_line(header->value), ERR_INVALID,
               "the value of header \"%.*s\" holds a line break or another control character", STR_ARG(header->name));
    }
    return OK;
}

/* The client */

static bool curl_is_ready;

static void start_curl(void)
{
    curl_is_ready = curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK;
}

static bool holds_certificate(Str pem)
{
    return str_find(pem, STR("-----BEGIN CERTIFICATE-----")) != STR_NOT_FOUND;
}

Result http_client_new(const HttpTrust *trust, HttpClient **out)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_curl);
    ENSURE(curl_is_ready, ERR_INTERNAL, "libcurl did not start");

    SCOPED(arena_free) Arena *arena = arena_new(sizeof(HttpClient));
    ENSURE_ALLOCATED(arena);
    HttpClient *client = ARENA_NEW(arena, HttpClient);
    ENSURE_ALLOCATED(client);
    if (trust != NULL) {
        ENSURE(trust->ca_pem.len == 0 || holds_certificate(trust->ca_pem), ERR_INVALID,
               "could not parse CA PEM value successfully");
        client->trust.ca_pem = str_copy(arena, trust->ca_pem);
        client->trust.ca_file = str_copy(arena, trust->ca_file);
        client->trust.ca_folder = str_copy(arena, trust->ca_folder);
        client->trust.skips_verification = trust->skips_verification;
        client->trust.certificate_file = str_copy(arena, trust->certificate_file);
        client->trust.key_file = str_copy(arena, trust->key_file);
        client->trust.certificate_pem = str_copy(arena, trust->certificate_pem);
        client->trust.key_pem = str_copy(arena, trust->key_pem);
        STRLIST_EACH (name, trust->server_names) {
            ENSURE(is_token(*name), ERR_INVALID, "a server name is empty or holds a forbidden character");
            strlist_add(arena, &client->trust.server_names, str_copy(arena, *name));
        }
    }
    GUARD(arena_check(arena));
    client->curl = curl_easy_init();
    ENSURE_ALLOCATED(client->curl);
    client->arena = TAKE(arena);
    *out = client;
    return OK;
}

void http_client_free(HttpClient *client)
{
    if (client == NULL)
        return;
    curl_easy_cleanup(client->curl);
    arena_free(client->arena);
}

/* Setting up a call */

static bool has_scheme(Str url, Str scheme)
{
    return str_eq_fold(str_slice(url, 0, scheme.len), scheme);
}

static bool trusts_system(const HttpTrust *trust)
{
    return trust->ca_pem.len == 0 && trust->ca_file.len == 0 && trust->ca_folder.len == 0;
}

/* For each new TLS connection. All share the system's authorities, which take long to parse. */
static CURLcode prepare_tls(UNUSED CURL *curl, void *ssl_context, void *context)
{
    const HttpTrust *trust = context;
    X509_STORE *authorities = NULL;
    if (trusts_system(trust) && !trust->skips_verification &&
        (failed(trust_system_store(&authorities)) || SSL_CTX_set1_verify_cert_store(ssl_context, authorities) != 1))
        return CURLE_SSL_CACERT_BADFILE;
    X509_VERIFY_PARAM *check = SSL_CTX_get0_param(ssl_context);
    STRLIST_EACH (name, trust->server_names) {
        if (X509_VERIFY_PARAM_add1_host(check, name->ptr, name->len) != 1)
            return CURLE_SSL_CERTPROBLEM;
    }
    return CURLE_OK;
}

/* libcurl is not given the file's name, since it would not decode the text, nor say why it cannot use it. */
static RESULT read_pem(Arena *arena, Str pem, Str file, Str folder, Str *out)
{
    *out = pem;
    const Str path = file.len > 0 ? file : folder;
    if (pem.len > 0 || path.len == 0)
        return OK;
    if (failed((file.len > 0 ? file_read_pem : file_read_pem_folder)(arena, path, out)))
        return (Result){ERR_UNAVAILABLE};
    ENSURE(str_find(*out, STR("-----BEGIN ")) != STR_NOT_FOUND, ERR_UNAVAILABLE, "%s holds nothing in PEM form",
           path.ptr);
    return OK;
}

static RESULT set_pem(CURL *curl, CURLoption option, Str pem)
{
    struct curl_blob blob = {(void *)pem.ptr, pem.len, CURL_BLOB_NOCOPY};
    if (pem.len > 0)
        SET(curl, option, &blob);
    return OK;
}

/* A proxy that is itself reached over TLS may be under the server's authorities, as in Go, or under the system's. */
static RESULT set_proxy_trust(CURL *curl, Arena *arena, const HttpTrust *trust, Str authorities)
{
    Str of_system;
    GUARD(trust_system_pem(&of_system));
    SET(curl, CURLOPT_PROXY_CAPATH, NULL);
    SET(curl, CURLOPT_PROXY_CAINFO, NULL);
    SET(curl, CURLOPT_PROXY_SSL_VERIFYPEER, trust->skips_verification ? 0L : 1L);
    SET(curl, CURLOPT_PROXY_SSL_VERIFYHOST, trust->skips_verification ? 0L : 2L);
    return set_pem(curl, CURLOPT_PROXY_CAINFO_BLOB, str_concat(arena, of_system, authorities));
}

static RESULT set_trust(CURL *curl, Arena *arena, const HttpTrust *trust, Str proxy)
{
    Str authorities;
    Str certificate;
    Str key;
    GUARD(read_pem(arena, trust->ca_pem, trust->ca_file, trust->ca_folder, &authorities));
    GUARD(read_pem(arena, trust->certificate_pem, trust->certificate_file, STR_EMPTY, &certificate));
    GUARD(read_pem(arena, trust->key_pem, trust->key_file, STR_EMPTY, &key));
    SET(curl, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    SET(curl, CURLOPT_CAPATH, NULL);
    SET(curl, CURLOPT_CAINFO, NULL);
    GUARD(set_pem(curl, CURLOPT_CAINFO_BLOB, authorities));
    GUARD(set_pem(curl, CURLOPT_SSLCERT_BLOB, certificate));
    GUARD(set_pem(curl, CURLOPT_SSLKEY_BLOB, key));
    SET(curl, CURLOPT_SSL_CTX_FUNCTION, prepare_tls);
    SET(curl, CURLOPT_SSL_CTX_DATA, trust);
    /* OpenSSL checks `server_names` along with the chain, in place of libcurl's check of the URL's host. */
    if (trust->server_names.count > 0 || trust->skips_verification)
        SET(curl, CURLOPT_SSL_VERIFYHOST, 0L);
    if (trust->skips_verification)
        SET(curl, CURLOPT_SSL_VERIFYPEER, 0L);
    return has_scheme(proxy, STR("https://")) ? set_proxy_trust(curl, arena, trust, authorities) : OK;
}

static Str choose_proxy(Arena *arena, const HttpCall *call, Target target)
{
    if (call->direct || call->proxy.len > 0)
        return call->direct ? STR_EMPTY : call->proxy;
    const ProxySettings settings = proxy_settings_from_environment();
    return proxy_choose(arena, &settings, target.is_https, target.host, target.port);
}

static RESULT set_target(CURL *curl, Arena *arena, Str url, Str proxy)
{
    SET(curl, CURLOPT_PROTOCOLS_STR, "http,https");
    SET(curl, CURLOPT_URL, str_copy(arena, url).ptr);
    /* Go leaves names to a SOCKS proxy, and takes port 80 for an HTTP proxy that names none. libcurl does neither. */
    if (has_scheme(proxy, STR("socks5://")))
        proxy = str_concat(arena, STR("socks5h"), str_from(proxy, strlen("socks5")));
    else if (has_scheme(proxy, STR("http://")) || str_find(proxy, STR("://")) == STR_NOT_FOUND)
        SET(curl, CURLOPT_PROXYPORT, 80L);
    /* Given both, even empty, libcurl leaves the environment alone. */
    SET(curl, CURLOPT_PROXY, str_copy(arena, proxy).ptr);
    SET(curl, CURLOPT_NOPROXY, "");
    return OK;
}

/* The list is built in the arena, not by libcurl, so that credentials in it are wiped. */
static void push_line(Arena *arena, CurlList **lines, Str line)
{
    CurlList *first = ARENA_NEW(arena, CurlList);
    if (first == NULL)
        return;
    *first = (CurlList){.data = (char *)line.ptr, .next = *lines};
    *lines = first;
}

static CurlList *header_lines(Arena *arena, const HttpCall *call)
{
    /* To libcurl, "Name:" drops a header of its own making, and "Name;" is one with an empty value. */
    CurlList *lines = NULL;
    push_line(arena, &lines, STR("Expect:"));
    push_line(arena, &lines, STR("Content-Type:"));
    for (size_t i = call->header_count; i-- > 0;) {
        const Str value = str_trim(call->headers[i].value);
        push_line(arena, &lines,
                  str_format(arena, "%.*s%s%.*s", STR_ARG(call->headers[i].name), value.len > 0 ? ": " : ";",
                             STR_ARG(value)));
    }
    return lines;
}

static RESULT set_message(CURL *curl, Arena *arena, const HttpCall *call)
{
    const char *method = call->method != NULL ? call->method : "GET";
    const bool is_head = strcmp(method, "HEAD") == 0;
    if (call->body.len > 0 || (!is_head && strcmp(method, "GET") != 0)) {
        SET(curl, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)call->body.len);
        SET(curl, CURLOPT_POSTFIELDS, call->body.len > 0 ? call->body.ptr : "");
    }
    if (is_head)
        SET(curl, CURLOPT_NOBODY, 1L);
    SET(curl, CURLOPT_CUSTOMREQUEST, method);
    SET(curl, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    SET(curl, CURLOPT_USERAGENT, "coffer/" COFFER_VERSION);
    SET(curl, CURLOPT_HTTPHEADER, header_lines(arena, call));
    return OK;
}

static size_t take_bytes(char *bytes, UNUSED size_t one, size_t count, void *context)
{
    Sink *sink = context;
    sink->too_large = count > sink->limit - sink->body.len;
    if (sink->too_large)
        return 0;
    buf_add(&sink->body, str_bytes(bytes, count));
    return count;
}

static RESULT set_waiting(CURL *curl, Duration deadline, Sink *sink)
{
    const long milliseconds = (deadline - clock_monotonic()) / MILLISECOND;
    SET(curl, CURLOPT_TIMEOUT_MS, milliseconds > 0 ? milliseconds : 1L);
    SET(curl, CURLOPT_NOSIGNAL, 1L);
    SET(curl, CURLOPT_QUICK_EXIT, 1L); /* or a hung name lookup would outlast the deadline */
    SET(curl, CURLOPT_TCP_KEEPALIVE, 1L);
    SET(curl, CURLOPT_WRITEFUNCTION, take_bytes);
    SET(curl, CURLOPT_WRITEDATA, sink);
    return OK;
}

static int before_sending(void *context, UNUSED char *server, UNUSED char *local, UNUSED int server_port,
                          UNUSED int local_port)
{
    HttpClient *client = context;
    const bool is_refused = client->has_sent && client->sends_once;
    client->has_sent = true;
    return is_refused ? CURL_PREREQFUNC_ABORT : CURL_PREREQFUNC_OK;
}

static RESULT set_sending(HttpClient *client, const HttpCall *call)
{
    client->has_sent = false;
    client->sends_once = call->sends_once;
    SET(client->curl, CURLOPT_PREREQFUNCTION, before_sending);
    SET(client->curl, CURLOPT_PREREQDATA, client);
    SET(client->curl, CURLOPT_PATH_AS_IS, (long)call->is_relayed);
    SET(client->curl, CURLOPT_CONNECTTIMEOUT_MS, (long)(call->connect_timeout / MILLISECOND));
    return OK;
}

/* Making a call */

bool http_client_has_sent(const HttpClient *client)
{
    return client->has_sent;
}

static RESULT read_headers(CURL *curl, Arena *arena, HttpReply *out)
{
    HttpHeader *headers = NULL;
    size_t capacity = 0;
    for (struct curl_header *header = NULL; (header = curl_easy_nextheader(curl, CURLH_HEADER, -1, header)) != NULL;) {
        out->headers = headers = arena_grow(arena, headers, out->header_count, &capacity, sizeof *headers);
        ENSURE_ALLOCATED(headers);
        headers[out->header_count++] =
            (HttpHeader){str_copy(arena, str_of(header->name)), str_copy(arena, str_of(header->value))};
    }
    return OK;
}

/* One request and its reply. */
static RESULT exchange(HttpClient *client, Arena *arena, const HttpCall *call, Target target, Duration deadline,
                       HttpReply *out)
{
    Sink sink = {.body = buf_new(arena), .limit = call->max_reply > 0 ? call->max_reply : HTTP_DEFAULT_MAX_REPLY};
    SCOPED(curl_easy_reset) CURL *curl = client->curl; /* a reset keeps the connections */
    const Str proxy = choose_proxy(arena, call, target);
    GUARD(set_trust(curl, arena, &client->trust, proxy));
    GUARD(set_target(curl, arena, call->url, proxy));
    GUARD(set_message(curl, arena, call));
    GUARD(set_waiting(curl, deadline, &sink));
    GUARD(set_sending(client, call));
    GUARD(arena_check(arena));

    const CURLcode code = curl_easy_perform(curl);
    ENSURE(!sink.too_large, ERR_TOO_LARGE, "the reply is larger than %zu bytes", sink.limit);
    ENSURE(code != CURLE_ABORTED_BY_CALLBACK, ERR_UNAVAILABLE, "the connection broke");
    ENSURE(code == CURLE_OK, ERR_UNAVAILABLE, "%s", curl_easy_strerror(code));

    long status = 0;
    const char *redirect = NULL;
    ENSURE(curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status) == CURLE_OK &&
               curl_easy_getinfo(curl, CURLINFO_REDIRECT_URL, &redirect) == CURLE_OK,
           ERR_INTERNAL, "libcurl lost the reply's status");
    *out = (HttpReply){.status = (int)status, .body = buf_str(&sink.body)};
    out->location = str_copy(arena, str_of(redirect));
    if (call->is_relayed)
        GUARD(read_headers(curl, arena, out));
    return arena_check(arena);
}

/* Redirects are followed here, not by libcurl, since each host has its own choice of proxy. */
Result http_client_call(HttpClient *client, Arena *arena, const HttpCall *call, HttpReply *out)
{
    GUARD(http_call_check(arena, call));
    const Duration deadline = time_add(clock_monotonic(), call->timeout > 0 ? call->timeout : HTTP_DEFAULT_TIMEOUT);
    HttpCall hop = *call;
    bool was_https = false;
    for (unsigned redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
        Target target;
        GUARD(parse_target(arena, hop.url, &target));
        ENSURE(target.is_https || !was_https, ERR_UNAVAILABLE, "refusing a redirect from https to http");
        GUARD(exchange(client, arena, &hop, target, deadline, out));
        if (!call->follow_redirects || out->location.len == 0)
            return OK;
        hop.url = out->location;
        was_https = target.is_https;
    }
    return FAIL(ERR_UNAVAILABLE, "stopped after %d redirects", MAX_REDIRECTS);
}

Result http_call_once(Arena *arena, const HttpTrust *trust, const HttpCall *call, HttpReply *out)
{
    SCOPED(http_client_free) HttpClient *client = NULL;
    GUARD(http_client_new(trust, &client));
    return http_client_call(client, arena, call, out);
}
