#include "server/cluster/rpc_message.h"

#include "base/reader.h"

#define LENGTH_SIZE 4
#define MALFORMED "a message between nodes is malformed"

static RESULT check_lengths(uint64_t head, uint64_t body)
{
    ENSURE(head <= MESSAGE_MAX_HEAD && body <= MESSAGE_MAX_BODY, ERR_TOO_LARGE, "a message between nodes is too large");
    return OK;
}

static RESULT read_lengths(Str *rest, uint64_t *head, uint64_t *body)
{
    ENSURE(read_big_endian(rest, LENGTH_SIZE, head) && read_big_endian(rest, LENGTH_SIZE, body), ERR_INVALID,
           MALFORMED);
    return check_lengths(*head, *body);
}

Result rpc_message_encode(Arena *arena, RpcMessage message, Str *out)
{
    const Str head = message.head != NULL ? json_to_text(arena, message.head) : STR("{}");
    GUARD(check_lengths(head.len, message.body.len));
    Buf bytes = buf_new(arena);
    if (!buf_reserve(&bytes, MESSAGE_PREFIX_SIZE + head.len + message.body.len))
        return OUT_OF_MEMORY;
    buf_add_big_endian(&bytes, head.len, LENGTH_SIZE);
    buf_add_big_endian(&bytes, message.body.len, LENGTH_SIZE);
    buf_add(&bytes, head);
    buf_add(&bytes, message.body);
    *out = buf_str(&bytes);
    return arena_check(arena);
}

Result rpc_message_measure(Str prefix, size_t *out)
{
    uint64_t head = 0;
    uint64_t body = 0;
    GUARD(read_lengths(&prefix, &head, &body));
    *out = head + body;
    return OK;
}

Result rpc_message_decode(Arena *arena, Str bytes, RpcMessage *out)
{
    uint64_t head_length = 0;
    uint64_t body_length = 0;
    Str head;
    GUARD(read_lengths(&bytes, &head_length, &body_length));
    ENSURE(read_bytes(&bytes, head_length, &head) && bytes.len == body_length, ERR_INVALID, MALFORMED);
    ENSURE(!failed(json_parse(arena, head, NULL, &out->head)) && out->head->kind == JSON_OBJECT, ERR_INVALID,
           MALFORMED);
    out->body = bytes;
    return OK;
}
