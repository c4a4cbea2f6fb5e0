#include "server/cells/chunk.h"

#include "base/encoding.h"
#include "base/reader.h"
#include "server/tenancy/namespace_changes.h"

#define LENGTH_SIZE 4
#define MALFORMED "a parcel is malformed"

void chunk_add(Buf *chunk, ChunkKind kind, Str key, Str value)
{
    buf_add_byte(chunk, (char)kind);
    buf_add_big_endian(chunk, key.len, LENGTH_SIZE);
    buf_add(chunk, key);
    buf_add_big_endian(chunk, value.len, LENGTH_SIZE);
    buf_add(chunk, value);
}

static bool read_counted(Str *rest, Str *out)
{
    uint64_t length = 0;
    return read_big_endian(rest, LENGTH_SIZE, &length) && read_bytes(rest, length, out);
}

Result chunk_next(Str *rest, ChunkEntry *out)
{
    uint64_t kind = 0;
    ENSURE(read_big_endian(rest, 1, &kind) && read_counted(rest, &out->key) && read_counted(rest, &out->value),
           ERR_INVALID, MALFORMED);
    out->kind = (ChunkKind)kind;
    return OK;
}

Str chunk_of_tree(Arena *arena, const Namespace *top)
{
    Buf chunk = buf_new(arena);
    chunk_add(&chunk, CHUNK_TREE, top->path,
              json_to_text(arena, namespace_staged(arena, top->settings, (NamespacePlacement){0})));
    return buf_str(&chunk);
}

Result chunk_read_tree(Arena *arena, Str chunk, ChunkTree *out)
{
    ChunkEntry entry;
    GUARD(chunk_next(&chunk, &entry));
    Str hash_key;
    ENSURE(
        entry.kind == CHUNK_TREE && chunk.len == 0 && !failed(json_parse(arena, entry.value, NULL, &out->settings)) &&
            namespace_id_parse(json_get_str(out->settings, "id"), &out->id) &&
            hex_decode(arena, json_get_str(out->settings, "hash_key"), &hash_key) && hash_key.len == NAME_HASH_KEY_SIZE,
        ERR_INVALID, MALFORMED);
    out->path = entry.key;
    return OK;
}

Result chunk_digest(Arena *arena, Rows rows, StrList skipped, Str *out)
{
    Buf all = buf_new(arena);
    uint8_t digest[SHA256_SIZE];
    for (size_t i = 0, next = 0; i < rows.count; i++) {
        const Row row = rows.items[i];
        while (next < skipped.count && str_compare(skipped.items[next], row.key) < 0)
            next++;
        if (next < skipped.count && str_eq(skipped.items[next], row.key))
            continue;
        GUARD(sha256(row.value, digest));
        chunk_add(&all, CHUNK_PUT, row.key, str_bytes(digest, sizeof digest));
    }
    GUARD(sha256(buf_str(&all), digest));
    *out = str_copy(arena, str_bytes(digest, sizeof digest));
    return arena_check(arena);
}
