#include "server/cli/client.h"

#include <ctype.h>
#include <glob.h>
#include <stdlib.h>

#include "base/file.h"
#include "server/config/config.h"

#define DEFAULT_ADDRESS STR("https://127.0.0.1:8200")
#define DEFAULT_TIMEOUT MINUTE
#define MAX_REPLY ((size_t)256 << 20)
#define MAX_RAW_MESSAGE 400
#define OWN_HEADERS 3
#define OWN_PREFIX STR("X-Vault-")

struct Client {
    HttpClient *http;
    Str address;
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

DEFINE_CLEANUP(glob_t, globfree)

static RESULT read_authorities(Arena *arena, Str folder, Str *out)
{
    glob_t found = {0};
    SCOPED(globfree) glob_t *files = &found;
    ENSURE(glob(str_concat(arena, folder, STR("/*")).ptr, GLOB_MARK, NULL, files) == 0, ERR_INVALID,
           "-ca-path names no folder with files in it");
    Buf all = buf_new(arena);
    for (size_t i = 0; i < files->gl_pathc; i++) {
        Str pem = STR_EMPTY;
        if (!str_ends(str_of(files->gl_pathv[i]), STR("/")))
            GUARD(file_read_text(arena, str_of(files->gl_pathv[i]), FILE_DEFAULT_LIMIT, &pem));
        buf_format(&all, "%.*s\n", STR_ARG(pem));
    }
    *out = buf_str(&all);
    return OK;
}

static RESULT read_trust(Arena *arena, const Flags *flags, HttpTrust *out)
{
    *out = (HttpTrust){
        .ca_pem = config_variable("CACERT_BYTES"),
        .skips_verification = flags_is_on(flags, "tls-skip-verify"),
        .certificate_file = flags_get(flags, "client-cert"),
        .key_file = flags_get(flags, "client-key"),
    };
    ENSURE((out->certificate_file.len > 0) == (out->key_file.len > 0), ERR_INVALID,
           "both client cert and client key must be provided");
    if (flags_get(flags, "tls-server-name").len > 0)
        strlist_add(arena, &out->server_names, flags_get(flags, "tls-server-name"));
    if (flags_get(flags, "ca-cert").len > 0)
        return file_read_text(arena, flags_get(flags, "ca-cert"), FILE_DEFAULT_LIMIT, &out->ca_pem);
    if (out->ca_pem.len == 0 && flags_get(flags, "ca-path").len > 0)
        return read_authorities(arena, flags_get(flags, "ca-path"), &out->ca_pem);
    return OK;
}

static Str token_file(Arena *arena)
{
    const Str home = str_of(getenv("HOME"));
    return first_of(config_variable("TOKEN_PATH"), home.len > 0 ? str_concat(arena, home, STR("/.vault-token")) : home);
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
        .namespace_path = str_trim_byte(first_of(flags_get(flags, "ns"), flags_get(flags, "namespace")), '/'),
        .token = str_trim(config_variable("TOKEN")),
        .headers = flags_all(flags, "header"),
        .follows_redirect = !flags_is_on(flags, "disable-redirects"),
    };
    if (client->token.len == 0)
        client->token_file = token_file(arena);
    GUARD(error_context(http_call_check(arena, &(HttpCall){.url = client->address}), "-address"));
    ENSURE(duration_parse(config_variable("CLIENT_TIMEOUT"), &client->timeout) && client->timeout >= 0, ERR_INVALID,
           "BAO_CLIENT_TIMEOUT must be a duration");
    STRLIST_EACH (header, client->headers) {
        ENSURE(str_has_byte(*header, '='), ERR_INVALID, "-header must be name=value");
        ENSURE(!str_eq_fold(str_slice(*header, 0, OWN_PREFIX.len), OWN_PREFIX), ERR_INVALID,
               "-header cannot set one that starts with X-Vault-");
    }
    HttpTrust trust;
    GUARD(read_trust(arena, flags, &trust));
    GUARD(http_client_new(&trust, &client->http));
    return arena_defer(arena, release_http, client->http);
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
    if (client->token_file.len == 0)
        return OK;
    Str text = STR_EMPTY;
    const Result read = file_read_text(arena, client->token_file, FILE_DEFAULT_LIMIT, &text);
    *out = failed(read) ? STR_EMPTY : str_trim(text);
    return read.kind == ERR_NOT_FOUND ? OK : read;
}

static RESULT add_headers(const Client *client, Arena *arena, HttpCall *call)
{
    Str token;
    GUARD(current_token(client, arena, &token));
    HttpHeader *headers = ARENA_ARRAY(arena, HttpHeader, call->header_count + client->headers.count + OWN_HEADERS);
    ENSURE_ALLOCATED(headers);
    size_t count = 0;
    for (; count < call->header_count; count++)
        headers[count] = call->headers[count];
    STRLIST_EACH (header, client->headers) {
        (void)str_cut(*header, '=', &headers[count].name, &headers[count].value);
        count++;
    }
    headers[count++] = (HttpHeader){STR("X-Vault-Request"), STR("true")};
    if (token.len > 0)
        headers[count++] = (HttpHeader){STR("X-Vault-Token"), token};
    if (client->namespace_path.len > 0)
        headers[count++] = (HttpHeader){STR("X-Vault-Namespace"), client->namespace_path};
    call->headers = headers;
    call->header_count = count;
    return OK;
}

static Str full_url(const Client *client, Arena *arena, const HttpCall *call)
{
    return str_format(arena, "%.*s/v1/%.*s", STR_ARG(client->address), STR_ARG(call->url));
}

static RESULT send_to(Client *client, Arena *arena, HttpCall call, Str url, HttpReply *out)
{
    call.url = url;
    return error_context(http_client_call(client->http, arena, &call, out), "%s \"%.*s\"",
                         call.method != NULL ? call.method : "GET", STR_ARG(url));
}

Result client_send(Client *client, Arena *arena, const HttpCall *call, HttpReply *out)
{
    HttpCall whole = *call;
    GUARD(add_headers(client, arena, &whole));
    if (whole.timeout == 0)
        whole.timeout = client->timeout > 0 ? client->timeout : DEFAULT_TIMEOUT;
    if (whole.max_reply == 0)
        whole.max_reply = MAX_REPLY;
    GUARD(send_to(client, arena, whole, full_url(client, arena, call), out));
    if (out->location.len == 0 || !client->follows_redirect)
        return OK;
    ENSURE(str_starts(out->location, STR("https:")) || !str_eq_fold(str_slice(client->address, 0, 6), STR("https:")),
           ERR_INVALID, "redirect would cause protocol downgrade");
    return send_to(client, arena, whole, out->location, out);
}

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

Result client_check(const Client *client, Arena *arena, const HttpCall *call, HttpReply reply)
{
    if (reply.status / 100 == 2)
        return OK;
    Buf text = buf_new(arena);
    if (client->namespace_path.len > 0)
        buf_format(&text, "Namespace: %.*s/\n", STR_ARG(client->namespace_path));
    buf_format(&text, "URL: %s %.*s\nCode: %d. ", call->method != NULL ? call->method : "GET",
               STR_ARG(full_url(client, arena, call)), reply.status);
    const Json *body = NULL;
    if (failed(json_parse(arena, reply.body, NULL, &body))) {
        buf_format(&text, "Raw Message:\n\n%.*s", STR_ARG(str_slice(reply.body, 0, MAX_RAW_MESSAGE)));
    } else {
        buf_add(&text, STR("Errors:\n"));
        JSON_EACH_ITEM (error, json_get(body, "errors"))
            buf_format(&text, "\n* %.*s", STR_ARG(json_as_str(error)));
    }
    return FAIL(kind_of_status(reply.status), "Error making API request.\n\n%.*s", STR_ARG(buf_str(&text)));
}

static Str escape_path(Arena *arena, Str path)
{
    Buf escaped = buf_new(arena);
    for (size_t i = 0; i < path.len; i++) {
        const bool is_plain = isalnum((unsigned char)path.ptr[i]) || str_has_byte(STR("/-_.~"), path.ptr[i]);
        buf_format(&escaped, is_plain ? "%c" : "%%%02X", (unsigned char)path.ptr[i]);
    }
    return buf_str(&escaped);
}

Result client_call(Client *client, Arena *arena, const char *method, Str path, const Json *body, const Json **out)
{
    const HttpHeader type = {STR("Content-Type"), STR("application/json")};
    const HttpCall call = {
        .method = method,
        .url = escape_path(arena, path),
        .headers = &type,
        .header_count = body != NULL,
        .body = body != NULL ? json_to_text(arena, body) : STR_EMPTY,
    };
    HttpReply reply;
    GUARD(arena_check(arena));
    GUARD(client_send(client, arena, &call, &reply));
    GUARD(client_check(client, arena, &call, reply));
    if (out == NULL)
        return OK;
    *out = NULL;
    return reply.body.len > 0 ? error_context(json_parse(arena, reply.body, NULL, out), "the server's reply") : OK;
}
