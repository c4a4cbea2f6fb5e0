#include "cli/core/client.h"

#include "base/encoding.h"
#include "base/os/file.h"
#include "cli/core/error_hints.h"
#include "cli/core/safe_print.h"
#include "cli/core/token_file.h"
#include "server/config/config.h"

#define DEFAULT_ADDRESS STR("https://127.0.0.1:8200")
#define DEFAULT_TIMEOUT MINUTE
#define MAX_REPLY ((size_t)256 << 20)
#define MAX_RAW_MESSAGE 400
#define OWN_HEADERS 5
#define OWN_PREFIX STR("X-Vault-")

const Flag CLIENT_FLAGS[] = {
    {"address", "<url>", "ADDR", "The server. The default is https://127.0.0.1:8200."},
    {"agent-address", "<url>", "AGENT_ADDR", "An agent to call in the server's place."},
    {"namespace", "<path>", "NAMESPACE", "The namespace that paths start in.", .alias = "ns"},
    {"ca-cert", "<file>", "CACERT", "The certificate authorities to trust, in PEM."},
    {"ca-path", "<folder>", "CAPATH", "A folder of such files, unless -ca-cert is given."},
    {"client-cert", "<file>", "CLIENT_CERT", "A certificate to show to the server. It needs -client-key."},
    {"client-key", "<file>", "CLIENT_KEY", "That certificate's private key."},
    {"tls-server-name", "<name>", "TLS_SERVER_NAME", "The name that the server's certificate must bear."},
    {"tls-skip-verify", NULL, "SKIP_VERIFY", "Trust any server. Whoever intercepts the call then gets the token."},
    {"disable-redirects", NULL, "DISABLE_REDIRECTS", "Do not follow a standby's redirect."},
    {"header", "<name=value>", NULL, "A header to send with every call.", FLAG_PAIRS},
    {"non-interactive", NULL, NULL, "Fail rather than ask for anything on the terminal."},
    {0},
};

struct Client {
    HttpClient *http;
    Str address;
    Str proxy;
    Str namespace_path;
    Str token;
    Str token_file; /* empty once the token is fixed */
    StrList headers;
    Duration timeout;
    bool follows_redirect;
};

/* Setting up */

static Str first_of(Str preferred, Str other)
{
    return preferred.len > 0 ? preferred : other;
}

/* A file comes before the variable's text. */
static RESULT read_pem(Arena *arena, Str file, const char *variable, Str *out)
{
    *out = config_variable(variable);
    return file.len > 0 ? file_read_pem(arena, file, out) : OK;
}

static RESULT read_trust(Arena *arena, const Flags *flags, HttpTrust *out)
{
    *out = (HttpTrust){.skips_verification = flags_is_on(flags, "tls-skip-verify")};
    const Str certificate = flags_get(flags, "client-cert");
    const Str key = flags_get(flags, "client-key");
    ENSURE((certificate.len + config_variable("CLIENT_CERT_BYTES").len > 0) ==
               (key.len + config_variable("CLIENT_KEY_BYTES").len > 0),
           ERR_INVALID, "both client cert and client key must be provided");
    GUARD(read_pem(arena, certificate, "CLIENT_CERT_BYTES", &out->certificate_pem));
    GUARD(read_pem(arena, key, "CLIENT_KEY_BYTES", &out->key_pem));
    if (flags_get(flags, "tls-server-name").len > 0)
        strlist_add(arena, &out->server_names, flags_get(flags, "tls-server-name"));
    GUARD(read_pem(arena, flags_get(flags, "ca-cert"), "CACERT_BYTES", &out->ca_pem));
    const Str folder = flags_get(flags, "ca-path");
    if (flags_get(flags, "ca-cert").len == 0 && out->ca_pem.len == 0 && folder.len > 0)
        return error_context(file_read_pem_folder(arena, folder, &out->ca_pem), "-ca-path");
    return OK;
}

static void release_http(void *http)
{
    http_client_free(http);
}

Result client_new(Arena *arena, const Flags *flags, Client **out)
{
    Client *client = *out = ARENA_NEW(arena, Client);
    ENSURE_ALLOCATED(client);
    const Str address = first_of(flags_get(flags, "agent-address"), flags_get(flags, "address"));
    *client = (Client){
        .address = str_trim_byte(first_of(address, DEFAULT_ADDRESS), '/'),
        .proxy = first_of(config_variable("PROXY_ADDR"), config_variable("HTTP_PROXY")),
        .namespace_path = str_trim_byte(flags_get(flags, "namespace"), '/'),
        .token = str_trim(config_variable("TOKEN")),
        .headers = flags_all(flags, "header"),
        .follows_redirect = !flags_is_on(flags, "disable-redirects"),
    };
    if (client->token.len == 0)
        client->token_file = token_file_path(arena);
    ENSURE(!failed(http_call_check(arena, &(HttpCall){.url = client->address})), ERR_INVALID,
           "-address or BAO_ADDR is %s, such as https://coffer.example.com:8200", error_message());
    ENSURE(duration_parse(config_variable("CLIENT_TIMEOUT"), &client->timeout) && client->timeout >= 0, ERR_INVALID,
           "BAO_CLIENT_TIMEOUT must be a duration");
    STRLIST_EACH (header, client->headers) {
        ENSURE(!str_eq_fold(str_slice(*header, 0, OWN_PREFIX.len), OWN_PREFIX), ERR_INVALID,
               "-header cannot set one that starts with X-Vault-");
    }
    HttpTrust trust;
    GUARD(read_trust(arena, flags, &trust));
    GUARD(http_client_new(&trust, &client->http));
    return arena_defer(arena, release_http, client->http);
}

Str client_address(const Client *client)
{
    return client->address;
}

void client_leave_namespace(Client *client)
{
    client->namespace_path = STR_EMPTY;
}

void client_use_token(Client *client, Str token)
{
    client->token = token;
    client->token_file = STR_EMPTY;
}

/* Calling */

/* The file is read each time, so that a command that runs for long can be given a new token. */
static RESULT current_token(const Client *client, Arena *arena, Str *out)
{
    *out = client->token;
    return client->token_file.len > 0 ? token_file_read(arena, client->token_file, out) : OK;
}

bool client_has_token(const Client *client, Arena *arena)
{
    Str token;
    return !failed(current_token(client, arena, &token)) && token.len > 0;
}

static RESULT add_headers(const Client *client, Arena *arena, const ClientCall *call, HttpCall *http)
{
    Str token;
    GUARD(current_token(client, arena, &token));
    const Str type = strcmp(call->method, "PATCH") == 0 ? STR("application/merge-patch+json") : STR("application/json");
    const HttpHeader own[OWN_HEADERS] = {
        {STR("Content-Type"), http->body.len > 0 ? type : STR_EMPTY},
        {STR("X-Vault-Request"), STR("true")},
        {STR("X-Vault-Token"), token},
        {STR("X-Vault-Namespace"), client->namespace_path},
        {STR("X-Vault-Wrap-TTL"), call->wrap_ttl},
    };
    HttpHeader *headers = ARENA_ARRAY(arena, HttpHeader, client->headers.count + OWN_HEADERS);
    ENSURE_ALLOCATED(headers);
    http->headers = headers;
    for (size_t i = 0; i < OWN_HEADERS; i++) {
        if (own[i].value.len > 0)
            headers[http->header_count++] = own[i];
    }
    STRLIST_EACH (text, client->headers) {
        HttpHeader *header = &headers[http->header_count++];
        (void)str_cut(*text, '=', &header->name, &header->value);
    }
    return OK;
}

/* libcurl would resolve dot segments, so a name could lead to another route. */
static RESULT refuse_dots(Str path)
{
    for (Str segment; str_next(&path, '/', &segment);)
        ENSURE(!str_is(segment, ".") && !str_is(segment, ".."), ERR_INVALID, "a path cannot have . or .. as a part");
    return OK;
}

/* Without the query, which may hold secrets that no message should show. */
static Str url_of(const Client *client, Arena *arena, Str path)
{
    Buf url = buf_new(arena);
    buf_format(&url, "%.*s/v1", STR_ARG(client->address));
    for (Str segment, rest = path; str_next(&rest, '/', &segment);)
        buf_format(&url, "/%.*s", STR_ARG(url_encode(arena, segment)));
    if (str_ends(path, STR("/")))
        buf_add_byte(&url, '/');
    return buf_str(&url);
}

static void add_parameter(Buf *query, Str key, const Json *value)
{
    const Str text = json_kind(value) == JSON_STRING ? json_as_str(value) : json_to_text(query->arena, value);
    buf_add_byte(query, query->len == 0 ? '?' : '&');
    buf_add(query, url_encode(query->arena, key));
    buf_add_byte(query, '=');
    buf_add(query, url_encode(query->arena, text));
}

static Str query_of(Arena *arena, const Json *data)
{
    Buf query = buf_new(arena);
    JSON_EACH_MEMBER (member, data) {
        if (json_kind(member->value) != JSON_ARRAY)
            add_parameter(&query, member->key, member->value);
        JSON_EACH_ITEM (item, member->value)
            add_parameter(&query, member->key, item);
    }
    return buf_str(&query);
}

static RESULT call_once(Client *client, Arena *arena, const HttpCall *http, HttpReply *out)
{
    const Result result = http_client_call(client->http, arena, http, out);
    ENSURE(!failed(result), result.kind, "%s \"%.*s\": %s%s", http->method,
           STR_ARG(str_slice(http->url, 0, str_find_byte(http->url, '?'))), error_message(),
           hint_for_no_answer(http->url, error_message()));
    return OK;
}

Result client_send(Client *client, Arena *arena, const ClientCall *call, HttpReply *out)
{
    GUARD(refuse_dots(call->path));
    HttpCall http = {
        .method = call->method,
        .url = url_of(client, arena, call->path),
        .timeout = client->timeout > 0 ? client->timeout : DEFAULT_TIMEOUT,
        .max_reply = MAX_REPLY,
        .proxy = client->proxy,
        .sends_once = strcmp(call->method, "GET") != 0,
    };
    if (strcmp(call->method, "GET") == 0 || strcmp(call->method, "DELETE") == 0)
        http.url = str_concat(arena, http.url, query_of(arena, call->data));
    else if (call->data != NULL)
        http.body = json_to_text(arena, call->data);
    GUARD(add_headers(client, arena, call, &http));
    GUARD(arena_check(arena));
    GUARD(call_once(client, arena, &http, out));
    if (out->location.len == 0 || !client->follows_redirect)
        return OK;
    ENSURE(str_starts(out->location, STR("https:")) || !str_eq_fold(str_slice(client->address, 0, 6), STR("https:")),
           ERR_INVALID, "redirect would cause protocol downgrade");
    http.url = out->location;
    return call_once(client, arena, &http, out);
}

/* Replies */

static ErrorKind kind_of_status(int status)
{
    static const struct {
        int status;
        ErrorKind kind;
    } KINDS[] = {{403, ERR_DENIED},      {404, ERR_NOT_FOUND},   {405, ERR_UNSUPPORTED},
                 {412, ERR_UNAVAILABLE}, {413, ERR_TOO_LARGE},   {429, ERR_THROTTLED},
                 {502, ERR_UNAVAILABLE}, {503, ERR_UNAVAILABLE}, {504, ERR_UNAVAILABLE}};
    for (size_t i = 0; i < COUNT_OF(KINDS); i++) {
        if (KINDS[i].status == status)
            return KINDS[i].kind;
    }
    return status >= 500 ? ERR_INTERNAL : ERR_INVALID;
}

Result client_check(const Client *client, Arena *arena, const ClientCall *call, HttpReply reply)
{
    if (reply.status / 100 == 2)
        return OK;
    Buf text = buf_new(arena);
    if (client->namespace_path.len > 0)
        buf_format(&text, "Namespace: %.*s/\n", STR_ARG(client->namespace_path));
    buf_format(&text, "URL: %s %s\nCode: %d. ", call->method, url_of(client, arena, call->path).ptr, reply.status);
    const Json *body = NULL;
    if (failed(json_parse(arena, reply.body, NULL, &body))) {
        buf_format(&text, "Raw Message:\n\n%.*s", STR_ARG(str_slice(reply.body, 0, MAX_RAW_MESSAGE)));
    } else {
        buf_add(&text, STR("Errors:\n"));
        const Json *errors = json_get(body, json_count(json_get(body, "errors")) > 0 ? "errors" : "warnings");
        JSON_EACH_ITEM (error, errors)
            buf_format(&text, "\n* %.*s", STR_ARG(json_as_str(error)));
    }
    return FAIL(kind_of_status(reply.status), "Error making API request.\n\n%.*s%s", STR_ARG(buf_str(&text)),
                hint_for_refusal(reply, client_has_token(client, arena)));
}

Result client_parse(Arena *arena, HttpReply reply, const Json **out)
{
    *out = NULL;
    return reply.body.len > 0
               ? error_context(json_parse(arena, reply.body, NULL, out), "the server's reply is not JSON")
               : OK;
}

void client_show_warnings(StrList warnings)
{
    STRLIST_EACH (warning, warnings)
        print_err("Warning: %.*s\n", STR_ARG(*warning));
}

Result client_call(Client *client, Arena *arena, const char *method, Str path, const Json *data, const Json **out)
{
    const ClientCall call = {method, path, data};
    HttpReply reply;
    GUARD(client_send(client, arena, &call, &reply));
    GUARD(client_check(client, arena, &call, reply));
    const Json *body = NULL;
    GUARD(client_parse(arena, reply, &body));
    client_show_warnings(json_get_strings(arena, body, "warnings"));
    if (out != NULL)
        *out = body;
    return OK;
}
