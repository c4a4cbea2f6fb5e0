#include "server/cells/chunk.h"

#include "api/tenancy/namespace_lookup.h"
#include "base/encoding.h"
#include "base/reader.h"

#define LENGTH_SIZE 4
#define MALFORMED "a parcel is malformed"

void parcel_add(Buf *parcel, ParcelKind kind, Str key, Str value)
{
    buf_add_byte(parcel, (char)kind);
    buf_add_big_endian(parcel, key.len, LENGTH_SIZE);
    buf_add(parcel, key);
    buf_add_big_endian(parcel, value.len, LENGTH_SIZE);
    buf_add(parcel, value);
}

static bool read_counted(Str *rest, Str *out)
{
    uint64_t length = 0;
    return read_big_endian(rest, LENGTH_SIZE, &length) && read_bytes(rest, length, out);
}

Result parcel_next(Str *rest, ParcelEntry *out)
{
    uint64_t kind = 0;
    ENSURE(read_big_endian(rest, 1, &kind) && read_counted(rest, &out->key) && read_counted(rest, &out->value),
           ERR_INVALID, MALFORMED);
    out->kind = (ParcelKind)kind;
    return OK;
}

Str parcel_of_tree(Arena *arena, const Namespace *top)
{
    Buf parcel = buf_new(arena);
    parcel_add(&parcel, PARCEL_TREE, top->path,
               json_to_text(arena, namespace_staged(arena, top->settings, (NamespacePlacement){0})));
    return buf_str(&parcel);
}

Result parcel_read_tree(Arena *arena, Str parcel, ParcelTree *out)
{
    ParcelEntry entry;
    GUARD(parcel_next(&parcel, &entry));
    Str hash_key;
    ENSURE(
        entry.kind == PARCEL_TREE && parcel.len == 0 && !failed(json_parse(arena, entry.value, NULL, &out->settings)) &&
            namespace_id_parse(json_get_str(out->settings, "id"), &out->id) &&
            hex_decode(arena, json_get_str(out->settings, "hash_key"), &hash_key) && hash_key.len == NAME_HASH_KEY_SIZE,
        ERR_INVALID, MALFORMED);
    out->path = entry.key;
    return OK;
}

Result parcel_digest(Arena *arena, Rows rows, StrList skipped, Str *out)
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
        parcel_add(&all, PARCEL_PUT, row.key, str_bytes(digest, sizeof digest));
    }
    GUARD(sha256(buf_str(&all), digest));
    *out = str_copy(arena, str_bytes(digest, sizeof digest));
    return arena_check(arena);
}
