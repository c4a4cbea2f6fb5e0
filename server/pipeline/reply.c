#include "server/pipeline/reply.h"

#include "server/pipeline/error_text.h"

#define JSON_TYPE STR("application/json")
#define USUAL_BODY_SIZE 1000

enum {
    STATUS_OK = 200,
    STATUS_NO_CONTENT = 204,
    STATUS_NOT_FOUND = 404,
    STATUS_INTERNAL_ERROR = 500,
};

static const int STATUS_OF_ERROR[] = {
    [ERR_NONE] = 500,        [ERR_INVALID] = 400,   [ERR_DENIED] = 403,      [ERR_NOT_FOUND] = 404,
    [ERR_UNSUPPORTED] = 405, [ERR_TOO_LARGE] = 413, [ERR_THROTTLED] = 429,   [ERR_INTERNAL] = 500,
    [ERR_UNAVAILABLE] = 503, [ERR_CONFLICT] = 503,  [ERR_WOULD_BLOCK] = 500, [ERR_NOT_ACTIVE] = 503,
    [ERR_MOVING] = 503,
};

/* Replaces any reply set before. */
static void set_reply(HttpExchange *exchange, int status, Str content_type, Str body)
{
    Headers *headers = &exchange->reply_headers;
    size_t at = 0;
    while (at < headers->count && !str_eq(headers->items[at].name, STR("content-type")))
        at++;
    if (at < headers->count)
        headers->items[at].value = content_type;
    else
        headers_add(exchange->arena, headers, STR("content-type"), content_type);
    exchange->status = status;
    exchange->reply_body = body;
    /* This comes after the commit, if there was one. */
    if (failed(arena_check(exchange->arena))) {
        exchange->status = STATUS_INTERNAL_ERROR;
        exchange->reply_body =
            STR("{\"errors\":[\"out of memory: the request may or may not have been carried out\"]}\n");
    }
}

static void set_json_reply(HttpExchange *exchange, int status, const Json *value)
{
    Buf body = buf_new(exchange->arena);
    if (buf_reserve(&body, USUAL_BODY_SIZE))
        json_write(&body, value);
    buf_add_byte(&body, '\n');
    set_reply(exchange, status, JSON_TYPE, buf_str(&body));
}

static void set_error_reply(HttpExchange *exchange, int status, Str message)
{
    Json *errors = json_new_array(exchange->arena);
    if (message.len > 0)
        json_push(errors, json_new_str(exchange->arena, message));
    Json *body = json_new_object(exchange->arena);
    json_set(body, "errors", errors);
    set_json_reply(exchange, status, body);
}

void exchange_refuse(HttpExchange *exchange, int status, const char *message)
{
    set_error_reply(exchange, status, str_of(message));
}

void reply_with_failure(HttpExchange *exchange, Result failure, Str message)
{
    set_error_reply(exchange, STATUS_OF_ERROR[failure.kind], message);
}

const Json *reply_envelope(const Request *request, const Response *response, unsigned route_flags)
{
    Arena *arena = request->arena;
    const bool is_wrapped = response->wrap_info != NULL;
    if ((route_flags & ROUTE_BARE_REPLY) != 0 && !is_wrapped)
        return response->data;

    Json *body = json_new_object(arena);
    json_append(body, STR("request_id"), json_new_str(arena, is_wrapped ? STR_EMPTY : request->id));
    json_append(body, STR("lease_id"), json_new_str(arena, response->lease_id));
    json_append(body, STR("renewable"), json_new_bool(response->lease_id.len > 0));
    json_append(body, STR("lease_duration"), json_new_int(arena, response->lease_duration / SECOND));
    json_append(body, STR("data"), response->data);
    json_append(body, STR("wrap_info"), response->wrap_info);
    json_append(body, STR("warnings"),
                response->warnings.count > 0 ? json_new_strings(arena, response->warnings) : NULL);
    json_append(body, STR("auth"), response->auth);
    if ((route_flags & ROUTE_DATA_AT_TOP) == 0)
        return body;

    Json *flat = json_new_object(arena);
    JSON_EACH_MEMBER (member, response->data) {
        if (json_get_key(body, member->key) == NULL)
            json_append(flat, member->key, member->value);
    }
    JSON_EACH_MEMBER (member, body)
        json_append(flat, member->key, member->value);
    return flat;
}

void reply_to_attempt(HttpExchange *exchange, const Attempt *attempt)
{
    const Response *response = &attempt->response;
    const Operation operation = attempt->request.operation;
    const int status = response->status != 0 ? response->status : STATUS_OK;
    if (failed(attempt->result))
        reply_with_failure(exchange, attempt->result, error_text_for_client(attempt));
    else if (response->content_type.len > 0)
        set_reply(exchange, status, response->content_type, response->raw_body);
    else if (!response_is_empty(response) || response->status == STATUS_OK)
        set_json_reply(exchange, status, reply_envelope(&attempt->request, response, attempt->flags));
    else if (response->status == 0 ? operation == OP_READ || operation_is_listing(operation)
                                   : status == STATUS_NOT_FOUND)
        set_error_reply(exchange, STATUS_NOT_FOUND, STR_EMPTY);
    else
        set_reply(exchange, response->status != 0 ? status : STATUS_NO_CONTENT, JSON_TYPE, STR_EMPTY);
}
