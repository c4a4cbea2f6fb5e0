/* Active Record Encryption messages as Rails' MessagePack serializer writes them. */
#pragma once

#include "base/buf.h"

#define MESSAGE_PACK_SIGNATURE STR("\xCC\x80")

/* Parts of the message. Those that it lacks are empty. */
typedef struct {
    Str key_id;
    Str wrapped_key;
    Str wrapped_key_item; /* the same with the type and length before it */
} PackedHeaders;

/* False unless `bytes` is one whole message, without messages nested in its headers. */
MUST_USE bool message_pack_read(Str bytes, PackedHeaders *out);

void message_pack_add_string(Buf *out, Str text);
