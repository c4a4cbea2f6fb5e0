#include "seal/kms/web_client.h"

#include "base/encoding.h"
#include "base/log.h"
#include "base/net/http_pool.h"

#define MAX_IDLE_CONNECTIONS 4
#define MAX_REPLY ((size_t)64 << 20)
/* Credentials are renewed this long before their end, and those without an end are read again this often. */
#define REFRESH_MARGIN (5 * MINUTE)
#define MAX_ATTEMPTS 3
#define FIRST_PAUSE (50 * MILLISECOND)
/* AWS gives these the status 400. */
#define TRANSIENT_CAUSES "Throttling,IDPCommunicationError"

struct WebClient {
    HttpTrust trust;
    HttpPool connections;
    pthread_mutex_t mutex; /* guards the rest, and is never held while waiting */
    Arena *credentials_arena;
    Credentials credentials;
    Time refresh_at;
};

static void web_client_free(void *resource)
{
    WebClient *web = resource;
    http_pool_destroy(&web->connections);
    arena_free(web->credentials_arena);
    pthread_mutex_destroy(&web->mutex);
}

Result web_client_new(Arena *arena, HttpTrust trust, WebClient **out)
{
    WebClient *web = ARENA_NEW(arena, WebClient);
    ENSURE_ALLOCATED(web);
    web->trust = trust;
    http_pool_init(&web->connections, &web->trust, MAX_IDLE_CONNECTIONS);
    pthread_mutex_init(&web->mutex, NULL);
    *out = web;
    GUARD(arena_defer(arena, web_client_free, web));
    SCOPED(http_client_free) HttpClient *first = NULL;
    GUARD(http_pool_take(&web->connections, &first)); /* which checks the trust */
    http_pool_keep(&web->connections, &first);
    return OK;
}

Result web_client_check_address(Arena *arena, const Json *options, const char *name)
{
    const HttpCall request = {.url = json_get_str(options, name)};
    return request.url.len > 0 ? error_context(http_call_check(arena, &request), "%s", name) : OK;
}

Str web_client_url(Arena *arena, Str base, Str path)
{
    return str_concat(arena, str_trim_byte(base, '/'), path);
}

/* Calls */

Result web_client_retry(const KmsCall *call, Result (*attempt)(const KmsCall *call, void *context), void *context)
{
    Duration pause = FIRST_PAUSE;
    for (unsigned count = 1;; count++, pause *= 2) {
        const Result result = attempt(call, context);
        if (result.kind != ERR_TRANSIENT)
            return result;
        const Duration now = clock_monotonic();
        if (count == MAX_ATTEMPTS || now + 2 * pause >= call->deadline)
            return (Result){ERR_UNAVAILABLE};
        clock_sleep(pause + now % pause); /* jitter, so that callers that failed together do not retry together */
    }
}

Result web_client_send(WebClient *web, const KmsCall *call, HttpCall request, HttpReply *out)
{
    const Duration start = clock_monotonic();
    const Duration left = call->deadline - start;
    ENSURE(left > 0, ERR_UNAVAILABLE, "no answer in time");
    if (request.timeout == 0 || request.timeout > left)
        request.timeout = left;
    /* A reply is about as large as its request, or small. */
    request.max_reply = HTTP_DEFAULT_MAX_REPLY + (request.body.len < MAX_REPLY ? request.body.len : MAX_REPLY);

    SCOPED(http_client_free) HttpClient *connection = NULL;
    GUARD(http_pool_take(&web->connections, &connection));
    const Result result = http_client_call(connection, call->arena, &request, out);
    /* A call that timed out is not retried: there may be no such service. */
    const bool broke_early = result.kind == ERR_UNAVAILABLE && clock_monotonic() - start < request.timeout / 2;
    if (failed(result))
        return (Result){broke_early ? ERR_TRANSIENT : ERR_UNAVAILABLE};
    http_pool_keep(&web->connections, &connection);
    return OK;
}

static Str first_cause(HttpReply reply, const char *causes)
{
    for (Str rest = str_of(causes), cause; str_next(&rest, ',', &cause);) {
        if (str_find(reply.body, cause) != STR_NOT_FOUND)
            return cause;
    }
    return STR_EMPTY;
}

static ErrorKind kind_of_refusal(HttpReply reply)
{
    if (reply.status == 400)
        return first_cause(reply, TRANSIENT_CAUSES).len > 0 ? ERR_TRANSIENT : ERR_INVALID;
    return reply.status == 429 || (reply.status >= 500 && reply.status != 501) ? ERR_TRANSIENT : ERR_UNAVAILABLE;
}

Result web_client_check_status(HttpReply reply, const char *causes)
{
    if (reply.status == 200)
        return OK;
    const Str cause = first_cause(reply, causes);
    return FAIL(kind_of_refusal(reply), "status %d%s%.*s", reply.status, cause.len > 0 ? ": " : "", STR_ARG(cause));
}

Result web_client_fetch(WebClient *web, const KmsCall *call, HttpCall request, const char *causes, Str *out)
{
    HttpReply reply;
    GUARD(web_client_send(web, call, request, &reply));
    *out = reply.body;
    return web_client_check_status(reply, causes);
}

Result web_client_fetch_json(WebClient *web, const KmsCall *call, HttpCall request, const char *causes,
                             const Json **out)
{
    Str body;
    GUARD(web_client_fetch(web, call, request, causes, &body));
    return reply_parse(call->arena, body, out);
}

Result reply_parse(Arena *arena, Str body, const Json **out)
{
    const JsonLimits limits = {.max_strings = 1000};
    return failed(json_parse(arena, body, &limits, out)) || json_kind(*out) != JSON_OBJECT ? MALFORMED_REPLY : OK;
}

Result reply_base64(Arena *arena, const Json *object, const char *key, Str *out)
{
    const Json *value = json_get(object, key);
    const bool is_sound = json_kind(value) == JSON_STRING && base64_decode(arena, value->text, BASE64_STANDARD, out);
    return is_sound ? OK : MALFORMED_REPLY;
}

void reply_note_version(const KmsCall *call, Str digits)
{
    int64_t number = 0;
    if (call->version != NULL && str_to_int(digits, &number))
        *call->version = (uint64_t)number;
}

void form_add(Buf *form, const char *name, Str value)
{
    const Str escaped = url_encode(form->arena, value);
    if (value.len > 0)
        buf_format(form, "%s%s=%.*s", form->len > 0 ? "&" : "", name, STR_ARG(escaped));
}

HttpCall form_post(Str url, const Buf *form)
{
    static const HttpHeader TYPE = {STR_INIT("Content-Type"), STR_INIT("application/x-www-form-urlencoded")};
    return (HttpCall){"POST", url, &TYPE, 1, buf_str(form)};
}

/* Credentials */

/* NULL if there are none that are valid. */
static const Json *kept_credentials(WebClient *web, Arena *arena, bool *is_fresh)
{
    HOLD_MUTEX(&web->mutex);
    const Credentials kept = web->credentials;
    const Time now = clock_now();
    *is_fresh = now < web->refresh_at;
    return kept.values != NULL && (kept.expires == 0 || now < kept.expires) ? json_clone(arena, kept.values) : NULL;
}

static RESULT keep_credentials(WebClient *web, Credentials found)
{
    SCOPED(arena_free) Arena *arena = arena_new(2048);
    ENSURE_ALLOCATED(arena);
    found.values = json_clone(arena, found.values);
    GUARD(arena_check(arena));
    const Time now = clock_now();
    const Duration life = found.expires > now ? found.expires - now : 0;

    HOLD_MUTEX(&web->mutex);
    arena_free(web->credentials_arena);
    web->credentials_arena = TAKE(arena);
    web->credentials = found;
    if (found.expires == 0)
        web->refresh_at = now + REFRESH_MARGIN;
    else
        web->refresh_at = found.expires - (life > 2 * REFRESH_MARGIN ? REFRESH_MARGIN : life / 2);
    return OK;
}

Result web_client_credentials(WebClient *web, const KmsCall *call, FindCredentials find, const Json **out)
{
    bool is_fresh = false;
    *out = kept_credentials(web, call->arena, &is_fresh);
    if (*out != NULL && is_fresh)
        return OK;
    /* If there are valid credentials to fall back on, leave time to use them. */
    KmsCall search = *call;
    if (*out != NULL)
        search.deadline -= (call->deadline - clock_monotonic()) / 2;
    Credentials found = {0};
    const Result result = find(&search, &found);
    if (!failed(result)) {
        *out = found.values;
        return keep_credentials(web, found);
    }
    ENSURE(*out != NULL, result.kind == ERR_TRANSIENT ? ERR_TRANSIENT : ERR_UNAVAILABLE, "no credentials: %s",
           error_message());
    log_warn("kms", "cannot refresh credentials that are still valid: %s", error_message());
    return OK;
}

void web_client_forget_credentials(WebClient *web)
{
    HOLD_MUTEX(&web->mutex);
    web->refresh_at = 0;
}
