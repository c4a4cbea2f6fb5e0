/* Changes to JSON that leave it JSON. */
#include "tests/fuzz/fuzz.h"

#define ROOM_IN_A_STRING 32

size_t LLVMFuzzerMutate(uint8_t *bytes, size_t size, size_t max_size);

/* clang-format off */
static const char *const ODD_VALUES[] = {
    "null", "true", "false", "''", "'a'", "'/'", "'\\u0000'", "[]", "[null]", "['']", "[[1]]", "{}",
    "{'':null}", "{'1':{}}", "0", "1", "2", "3", "-1", "0.5", "255", "65536", "2147483647", "4294967296",
    "9223372036", "9223372036854775807", "-9223372036854775808", "1e999",
};
/* clang-format on */

typedef struct {
    Arena *arena;
    uint64_t chance;
    const Json *whole;
} Mutation;

static size_t choose(Mutation *mutation, size_t count)
{
    return next_chance(&mutation->chance) % count;
}

static const Json *child_at(const Json *value, size_t index)
{
    return value->kind == JSON_ARRAY ? value->items[index] : value->members[index].value;
}

static const Json *any_part_of(Mutation *mutation, const Json *value)
{
    while (json_count(value) > 0 && choose(mutation, 8) > 0)
        value = child_at(value, choose(mutation, json_count(value)));
    return value;
}

static Str changed_text(Mutation *mutation, Str text)
{
    uint8_t *bytes = arena_alloc(mutation->arena, text.len + ROOM_IN_A_STRING, 1);
    CHECK(bytes != NULL);
    memcpy(bytes, str_data(text), text.len);
    return str_bytes(bytes, LLVMFuzzerMutate(bytes, text.len, text.len + ROOM_IN_A_STRING));
}

static const Json *replacement_for(Mutation *mutation, const Json *value)
{
    const size_t way = choose(mutation, 4);
    if (way == 0)
        return any_part_of(mutation, mutation->whole);
    if (way == 1 && value->kind == JSON_STRING)
        return json_new_str(mutation->arena, changed_text(mutation, value->text));
    return json_of(mutation->arena, ODD_VALUES[choose(mutation, COUNT_OF(ODD_VALUES))]);
}

static void add_child(Json *parent, Str key, const Json *child)
{
    if (parent->kind == JSON_ARRAY)
        json_push(parent, child);
    else
        json_append(parent, key, child);
}

/* A copy in which one child is dropped, doubled, replaced or changed in its turn. */
static const Json *changed(Mutation *mutation, const Json *value)
{
    if (json_count(value) == 0)
        return replacement_for(mutation, value);
    Json *copy = value->kind == JSON_ARRAY ? json_new_array(mutation->arena) : json_new_object(mutation->arena);
    const size_t chosen = choose(mutation, json_count(value));
    const size_t way = choose(mutation, 8);
    for (size_t i = 0; i < json_count(value); i++) {
        const Str key = value->kind == JSON_OBJECT ? value->members[i].key : STR_EMPTY;
        const Json *child = child_at(value, i);
        if (i != chosen || way == 0)
            add_child(copy, key, child);
        if (i == chosen && way == 0)
            add_child(copy, changed_text(mutation, key), child);
        else if (i == chosen && way > 1)
            add_child(copy, key, way == 2 ? replacement_for(mutation, child) : changed(mutation, child));
    }
    return copy;
}

static Str any_divided_part(Mutation *mutation, Str input)
{
    Str chosen = input;
    for (size_t seen = 1; input.len > 0; seen++) {
        const Str part = str_slice(input, 0, str_find(input, STR(DIVIDER)));
        chosen = choose(mutation, seen) == 0 ? part : chosen;
        input = str_from(input, part.len + STR(DIVIDER).len);
    }
    return chosen;
}

size_t mutate_json(uint8_t *bytes, size_t size, size_t max_size, unsigned seed)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    CHECK(arena != NULL);
    Mutation mutation = {arena, seed};
    const Str input = str_bytes(bytes, size);
    const Str part = any_divided_part(&mutation, input);
    const Str text = str_from(part, str_find_byte(part, '{'));
    if (choose(&mutation, 2) == 0 || text.len == 0 || failed(json_parse(arena, text, NULL, &mutation.whole)))
        return LLVMFuzzerMutate(bytes, size, max_size);

    const size_t start = (size_t)(text.ptr - input.ptr);
    Buf result = buf_new(arena);
    buf_add(&result, str_slice(input, 0, start));
    json_write(&result, changed(&mutation, mutation.whole));
    buf_add(&result, str_from(input, start + text.len));
    if (result.len > max_size)
        return LLVMFuzzerMutate(bytes, size, max_size);
    memcpy(bytes, result.ptr, result.len);
    return result.len;
}
