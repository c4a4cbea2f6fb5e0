/* The `http` device: one POST for each entry. */
#include "base/hcl/block_options.h"
#include "base/net/http_client.h"
#include "base/os/file.h"
#include "server/audit/sink.h"

#define MAX_WRITERS 64

typedef struct {
    Sink sink;
    HttpCall call;
    HttpTrust trust;
    HttpClient *clients[MAX_WRITERS]; /* one a writer, made on first use */
} HttpSink;

static void free_clients(void *context)
{
    HttpSink *http = context;
    for (size_t i = 0; i < MAX_WRITERS; i++) {
        if (http->clients[i] != NULL)
            http_client_free(http->clients[i]);
    }
}

static bool is_rejection_of_entry(int status)
{
    return status == 400 || status == 413 || status == 422;
}

static RESULT post(HttpClient *client, HttpCall call, Duration deadline)
{
    call.timeout = deadline - clock_monotonic();
    ENSURE(call.timeout >= MILLISECOND, ERR_UNAVAILABLE, "timed out");
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    HttpReply reply;
    ENSURE(!failed(http_client_call(client, arena, &call, &reply)), ERR_UNAVAILABLE, "%s", error_message());
    ENSURE(reply.status / 100 == 2, is_rejection_of_entry(reply.status) ? ERR_INVALID : ERR_UNAVAILABLE,
           "the receiver answered with status %d", reply.status);
    return OK;
}

static RESULT write_lines(Sink *sink, size_t writer, Str lines, Duration deadline)
{
    HttpSink *http = (HttpSink *)sink;
    if (http->clients[writer] == NULL)
        GUARD(http_client_new(&http->trust, &http->clients[writer]));
    for (HttpCall call = http->call; str_next(&lines, '\n', &call.body);)
        GUARD(post(http->clients[writer], call, deadline));
    return OK;
}

/* Any answer will do. Only a POST would show whether the receiver takes the headers. */
static RESULT probe(Sink *sink, Duration deadline)
{
    const HttpSink *http = (HttpSink *)sink;
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const HttpCall call = {.method = "OPTIONS", .url = http->call.url, .timeout = deadline - clock_monotonic()};
    HttpReply reply;
    return http_call_once(arena, &http->trust, &call, &reply);
}

static RESULT read_headers(Arena *arena, Str text, HttpCall *call)
{
    static const char SHAPE[] = "headers must be a JSON object of lists of strings";
    const Json *object = NULL;
    ENSURE(text.len == 0 || (!failed(json_parse(arena, text, NULL, &object)) && object->kind == JSON_OBJECT),
           ERR_INVALID, SHAPE);
    size_t room = 1;
    JSON_EACH_MEMBER (member, object)
        room += json_count(member->value);
    HttpHeader *headers = ARENA_ARRAY(arena, HttpHeader, room);
    ENSURE_ALLOCATED(headers);
    call->headers = headers;

    bool has_content_type = false;
    JSON_EACH_MEMBER (member, object) {
        ENSURE(member->value->kind == JSON_ARRAY || member->value->kind == JSON_NULL, ERR_INVALID, SHAPE);
        JSON_EACH_ITEM (value, member->value) {
            ENSURE(value->kind == JSON_STRING, ERR_INVALID, SHAPE);
            HttpHeader *header = &headers[call->header_count++];
            header->name = member->key;
            GUARD(file_resolve_value(arena, value->text, &header->value));
            has_content_type |= str_eq_fold(member->key, STR("content-type"));
        }
    }
    if (!has_content_type)
        headers[call->header_count++] = (HttpHeader){STR("Content-Type"), STR("application/json")};
    return OK;
}

Result http_sink_open(Arena *arena, const Json *options, Duration timeout, Sink **out)
{
    HttpSink *http = ARENA_NEW(arena, HttpSink);
    ENSURE_ALLOCATED(http);
    *http = (HttpSink){.sink = {.writer_count = MAX_WRITERS, .write = write_lines, .probe = probe},
                       .call = {.method = "POST"}};
    ENSURE(json_get_str(options, "uri").len > 0, ERR_INVALID, "uri is required");
    GUARD(file_resolve_value(arena, json_get_str(options, "uri"), &http->call.url));
    GUARD(read_headers(arena, json_get_str(options, "headers"), &http->call));
    GUARD(option_text(arena, options, "ca_file", &http->trust.ca_file));
    GUARD(http_call_check(arena, &http->call));
    GUARD(arena_defer(arena, free_clients, http));
    *out = &http->sink;
    return json_get_str(options, "spool_path").len > 0 ? spool_sink_open(arena, options, &http->sink, timeout, out)
                                                       : OK;
}
