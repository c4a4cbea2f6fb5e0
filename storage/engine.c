#include "storage/engine.h"

Result rows_add(Arena *arena, Rows *rows, Row row)
{
    Row *items = arena_grow(arena, rows->items, rows->count, &rows->capacity, sizeof(Row));
    ENSURE_ALLOCATED(items);
    rows->items = items;
    items[rows->count++] = row;
    return OK;
}

Result rows_add_copy(Arena *arena, Rows *rows, Str key, Str value)
{
    GUARD(rows_add(arena, rows, (Row){str_copy(arena, key), str_copy(arena, value), true}));
    return arena_check(arena);
}

KeyRange key_range_of_prefix(Arena *arena, Str prefix)
{
    Str kept = prefix;
    while (kept.len > 0 && (uint8_t)kept.ptr[kept.len - 1] == 0xff)
        kept.len--;
    if (kept.len == 0)
        return (KeyRange){prefix, prefix};
    const uint8_t next = (uint8_t)kept.ptr[kept.len - 1] + 1;
    return (KeyRange){prefix, str_concat(arena, str_slice(kept, 0, kept.len - 1), str_bytes(&next, 1))};
}
