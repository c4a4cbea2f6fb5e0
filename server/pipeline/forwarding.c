#include "server/pipeline/forwarding.h"

#include "server/cluster/cluster.h"

typedef struct {
    HttpExchange exchange;
    ListenerConfig listener;
    pthread_mutex_t mutex;
    pthread_cond_t answered;
    bool is_answered;
} ForwardedRequest;

/* A flat list: name, value, name, value. */
static Json *headers_to_json(Arena *arena, Headers headers)
{
    Json *list = json_new_array(arena);
    for (size_t i = 0; i < headers.count; i++) {
        json_push(list, json_new_str(arena, headers.items[i].name));
        json_push(list, json_new_str(arena, headers.items[i].value));
    }
    return list;
}

static Headers headers_of_json(Arena *arena, const Json *list)
{
    Headers headers = {0};
    for (size_t i = 0; i + 1 < json_count(list); i += 2)
        headers_add(arena, &headers, json_as_str(json_at(list, i)), json_as_str(json_at(list, i + 1)));
    return headers;
}

/* The limits and permissions of the standby's listener are sent with the request, and apply on the active node. */
static Json *listener_to_json(Arena *arena, const ListenerConfig *listener)
{
    Json *rules = json_new_object(arena);
    json_set_int(rules, "max_json_strings", (int64_t)listener->json_limits.max_strings);
    json_set_int(rules, "max_json_memory", (int64_t)listener->json_limits.max_memory);
    json_set_int(rules, "max_size", (int64_t)listener->max_request_size);
    json_set_int(rules, "max_memory", (int64_t)listener->max_request_memory);
    json_set_bool(rules, "unauthed_rekey", listener->allows_unauthed_rekey);
    json_set_bool(rules, "unauthed_generate_root", listener->allows_unauthed_generate_root);
    return rules;
}

static ListenerConfig listener_of_json(const Json *rules)
{
    return (ListenerConfig){
        .json_limits = {.max_strings = (size_t)json_get_int(rules, "max_json_strings"),
                        .max_memory = (size_t)json_get_int(rules, "max_json_memory")},
        .max_request_size = (size_t)json_get_int(rules, "max_size"),
        .max_request_memory = (size_t)json_get_int(rules, "max_memory"),
        .allows_unauthed_rekey = json_get_bool(rules, "unauthed_rekey"),
        .allows_unauthed_generate_root = json_get_bool(rules, "unauthed_generate_root"),
    };
}

Result forwarding_send(HttpExchange *exchange, Duration timeout)
{
    Arena *arena = exchange->arena;
    const Origin *origin = &exchange->origin;
    Json *head = json_new_object(arena);
    json_set_str(head, "method", exchange->method);
    json_set_str(head, "target", exchange->target);
    json_set(head, "headers", headers_to_json(arena, origin->headers));
    json_set_str(head, "remote_address", origin->remote_address);
    json_set_int(head, "remote_port", origin->remote_port);
    json_set(head, "listener", listener_to_json(arena, origin->listener));

    RpcMessage reply;
    GUARD(
        cluster_call(origin->services->cluster, arena, "request", (RpcMessage){head, exchange->body}, timeout, &reply));
    const int64_t status = json_get_int(reply.head, "status");
    ENSURE(status >= 200 && status <= 999, ERR_INTERNAL, "the active node's answer has no status");
    exchange->status = (int)status;
    exchange->reply_headers = headers_of_json(arena, json_get(reply.head, "headers"));
    exchange->reply_body = reply.body;
    return arena_check(arena);
}

static void note_answer(HttpExchange *exchange)
{
    ForwardedRequest *forwarded = (ForwardedRequest *)exchange;
    HOLD_MUTEX(&forwarded->mutex);
    forwarded->is_answered = true;
    pthread_cond_signal(&forwarded->answered);
}

static void serve(ForwardedRequest *forwarded)
{
    if (pipeline_serve(&forwarded->exchange, true) != EXCHANGE_PENDING)
        return;
    HOLD_MUTEX(&forwarded->mutex);
    while (!forwarded->is_answered)
        pthread_cond_wait(&forwarded->answered, &forwarded->mutex);
}

Result forwarding_answer(const Services *services, Arena *arena, RpcMessage message, RpcMessage *out)
{
    ForwardedRequest *forwarded = ARENA_NEW(arena, ForwardedRequest);
    ENSURE_ALLOCATED(forwarded);
    *forwarded = (ForwardedRequest){
        .listener = listener_of_json(json_get(message.head, "listener")),
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .answered = PTHREAD_COND_INITIALIZER,
    };
    HttpExchange *exchange = &forwarded->exchange;
    *exchange = (HttpExchange){
        .arena = arena,
        .origin = {.services = services,
                   .listener = &forwarded->listener,
                   .headers = headers_of_json(arena, json_get(message.head, "headers")),
                   .remote_address = str_copy(arena, json_get_str(message.head, "remote_address")),
                   .remote_port = (uint16_t)json_get_int(message.head, "remote_port")},
        .method = json_get_str(message.head, "method"),
        .target = json_get_str(message.head, "target"),
        .body = message.body,
        .on_answered = note_answer,
        .is_forwarded = true,
    };
    serve(forwarded);
    ENSURE(!exchange->is_declined, ERR_NOT_ACTIVE, "no node is active");

    Json *head = json_new_object(arena);
    json_set_int(head, "status", exchange->status);
    json_set(head, "headers", headers_to_json(arena, exchange->reply_headers));
    *out = (RpcMessage){head, exchange->reply_body};
    return OK;
}
