#include "takeover/format/protobuf.h"

#include <stdlib.h>

/* The first moment of the year 1. */
#define GO_UNSET_SECONDS (-62135596800)

static void *allocate(void *arena, size_t size)
{
    return arena_alloc_raw(arena, size > 0 ? size : 1);
}

static void release(UNUSED void *arena, UNUSED void *memory)
{
}

Result proto_decode(Arena *arena, const ProtobufCMessageDescriptor *descriptor, Str bytes, void **out)
{
    ProtobufCAllocator allocator = {allocate, release, arena};
    *out = protobuf_c_message_unpack(descriptor, &allocator, bytes.len, str_data(bytes));
    GUARD(arena_check(arena));
    ENSURE(*out != NULL, ERR_INVALID, "the protobuf message %s is damaged", descriptor->short_name);
    return OK;
}

void *proto_new(Arena *arena, const ProtobufCMessageDescriptor *descriptor)
{
    void *message = arena_alloc(arena, 1, descriptor->sizeof_message);
    if (message != NULL)
        protobuf_c_message_init(descriptor, message);
    return message;
}

Str proto_encode(Arena *arena, const ProtobufCMessage *message)
{
    if (failed(arena_check(arena)))
        return STR_EMPTY;
    uint8_t *bytes = allocate(arena, protobuf_c_message_get_packed_size(message));
    return bytes != NULL ? str_bytes(bytes, protobuf_c_message_pack(message, bytes)) : STR_EMPTY;
}

Time proto_time(const Bao__Time *time)
{
    Time whole = 0;
    if (time == NULL || time->seconds == GO_UNSET_SECONDS)
        return 0;
    if (__builtin_mul_overflow(time->seconds, SECOND, &whole))
        return time->seconds > 0 ? INT64_MAX : INT64_MIN;
    return time_add(whole, time->nanoseconds);
}

Bao__Time *proto_new_time(Arena *arena, Time time)
{
    Bao__Time *message = time != 0 ? PROTO_NEW(arena, Bao__Time, time) : NULL;
    if (message != NULL) {
        message->seconds = time / SECOND;
        message->nanoseconds = (int32_t)(time % SECOND);
    }
    return message;
}

StrList proto_strings(Arena *arena, const ProtobufCBinaryData *items, size_t count)
{
    StrList strings = {0};
    for (size_t i = 0; i < count; i++)
        strlist_add(arena, &strings, proto_str(items[i]));
    return strings;
}

ProtobufCBinaryData *proto_new_strings(Arena *arena, StrList strings, size_t *count)
{
    ProtobufCBinaryData *items = ARENA_ARRAY(arena, ProtobufCBinaryData, strings.count);
    *count = items != NULL ? strings.count : 0;
    for (size_t i = 0; i < *count; i++)
        items[i] = proto_bytes(strings.items[i]);
    return items;
}

static int compare_members(const void *a, const void *b)
{
    return str_compare(((const JsonMember *)a)->key, ((const JsonMember *)b)->key);
}

Json *proto_map(Arena *arena, Bao__Pair *const *pairs, size_t count)
{
    Json *object = json_new_object(arena);
    for (size_t i = 0; i < count; i++)
        json_append(object, proto_str(pairs[i]->key), json_new_str(arena, proto_str(pairs[i]->value)));
    if (json_count(object) < 2)
        return object;
    if (failed(json_drop_repeated_keys(object)))
        return NULL;
    /* Go writes a map in a different order each time. */
    qsort(object->members, object->count, sizeof *object->members, compare_members);
    return object;
}

Bao__Pair **proto_new_map(Arena *arena, const Json *object, size_t *count)
{
    Bao__Pair **pairs = ARENA_ARRAY(arena, Bao__Pair *, json_count(object));
    *count = 0;
    JSON_EACH_MEMBER (member, object) {
        Bao__Pair *pair = PROTO_NEW(arena, Bao__Pair, pair);
        if (pairs == NULL || pair == NULL)
            break;
        pair->key = proto_bytes(member->key);
        pair->value = proto_bytes(json_as_str(member->value));
        pairs[(*count)++] = pair;
    }
    return pairs;
}
