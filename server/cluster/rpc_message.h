/* What nodes send each other: the lengths of two parts, then a JSON object, then any bytes. */
#pragma once

#include "base/json/json.h"

#define MESSAGE_PREFIX_SIZE 8
#define MESSAGE_MAX_HEAD ((size_t)16 << 20)
#define MESSAGE_MAX_BODY ((size_t)1 << 30)

typedef struct {
    const Json *head;
    Str body;
} RpcMessage;

RESULT rpc_message_encode(Arena *arena, RpcMessage message, Str *out);

/* From its first MESSAGE_PREFIX_SIZE bytes: how many more a message has. */
RESULT rpc_message_measure(Str prefix, size_t *out);

/* The result points into `bytes`, which are the whole message. */
RESULT rpc_message_decode(Arena *arena, Str bytes, RpcMessage *out);
