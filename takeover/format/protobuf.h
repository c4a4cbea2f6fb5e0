/* The messages of messages.proto, decoded into an arena and encoded from one, and their fields as Coffer's types.
 *
 *     Bao__Entity *entity = NULL;
 *     GUARD(PROTO_DECODE(arena, entity, bytes, &entity));
 *
 *     Bao__Pair *pair = PROTO_NEW(arena, Bao__Pair, pair);
 *     Str bytes = proto_encode(arena, &pair->base);
 *
 * Builders yield NULL or nothing if the arena fails, and nothing is copied: a message borrows what is put into it. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"
#include "takeover/format/messages.pb-c.h"

/* `name` is the message's name as protobuf-c spells it in lower case: `kv_metadata`. Fails with ERR_INVALID. */
#define PROTO_DECODE(arena, name, bytes, out) proto_decode(arena, &bao__##name##__descriptor, bytes, (void **)(out))
RESULT proto_decode(Arena *arena, const ProtobufCMessageDescriptor *descriptor, Str bytes, void **out);

/* A message with no field set, or NULL. */
#define PROTO_NEW(arena, Type, name) ((Type *)proto_new(arena, &bao__##name##__descriptor))
MUST_USE void *proto_new(Arena *arena, const ProtobufCMessageDescriptor *descriptor);

/* Empty if the arena has failed, since the message may then lack parts. */
Str proto_encode(Arena *arena, const ProtobufCMessage *message);

static inline Str proto_str(ProtobufCBinaryData bytes)
{
    return bytes.len > 0 ? str_bytes(bytes.data, bytes.len) : STR_EMPTY;
}

static inline ProtobufCBinaryData proto_bytes(Str text)
{
    return (ProtobufCBinaryData){text.len, (uint8_t *)str_data(text)};
}

/* A time or a duration in nanoseconds, stopping at the ends of the range. An absent one is 0, and so is Go's unset
 * time. */
Time proto_time(const Bao__Time *time);
/* NULL, which leaves the field out, for 0. */
Bao__Time *proto_new_time(Arena *arena, Time time);

/* A repeated field of text. */
StrList proto_strings(Arena *arena, const ProtobufCBinaryData *items, size_t count);
ProtobufCBinaryData *proto_new_strings(Arena *arena, StrList strings, size_t *count);

/* A map of text, as an object of strings with its keys in order. */
Json *proto_map(Arena *arena, Bao__Pair *const *pairs, size_t count);
Bao__Pair **proto_new_map(Arena *arena, const Json *object, size_t *count);
