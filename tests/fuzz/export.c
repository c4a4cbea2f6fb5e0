/* An export file, behind its encryption: the entry that describes the tree, and then all others. */
#include "base/encoding.h"
#include "server/cells/chunk.h"
#include "server/cells/encrypted_stream.h"
#include "tests/fuzz/fixture.h"

#define FILE_KEY ((StreamKey){STR("the key that the export file is under")})

static const char *const CONTENTS[] = {
    "update sys/namespaces/a",
    "update a/sys/namespaces/b",
    "update a/sys/mounts/kv {'type':'kv'}",
    "update a/kv/k {'k':'" MARKER "'}",
};

static const char *const USES[] = {
    "read a/kv/k",
    "list a/kv",
    "scan sys/namespaces",
    "read a/b/sys/mounts",
    "update sys/cells/exports {'path':'a'}",
    "delete a/sys/namespaces/b",
};

static Str decoded(Arena *arena, const Response *response, const char *field)
{
    Str bytes;
    CHECK(base64_decode(arena, json_get_str(response->data, field), BASE64_STANDARD, &bytes));
    return bytes;
}

/* Digests would refuse nearly every change to a row, and a file need not have any. */
static Str without_checks(Arena *arena, Str entries, bool misplaces_rows)
{
    Buf kept = buf_new(arena);
    for (ChunkEntry entry; entries.len > 0;) {
        CHECK_OK(chunk_next(&entries, &entry));
        if (entry.kind == CHUNK_PUT && misplaces_rows)
            entry.key = str_concat(arena, str_slice(entry.key, 0, entry.key.len - 4), STR("else"));
        if (entry.kind != CHUNK_CHECK)
            chunk_add(&kept, entry.kind, entry.key, entry.value);
    }
    return buf_str(&kept);
}

static Str export_tree(Txn *txn)
{
    Arena *arena = txn_arena(txn);
    Response response;
    CHECK_OK(fixture_call(txn, STR("update sys/cells/exports {'path':'a'}"), &response));
    const Str id = json_get_str(response.data, "id");
    Str entries = decoded(arena, &response, "tree");
    int sequence = 0;
    do {
        const Str line = str_format(arena, "update sys/cells/exports/%.*s {'sequence':%d}", STR_ARG(id), ++sequence);
        CHECK_OK(fixture_call(txn, line, &response));
        entries = str_concat(arena, entries, decoded(arena, &response, "parcel"));
    } while (json_get(response.data, "tree") == NULL);
    return entries;
}

static RESULT send_chunk(Txn *txn, Str path, const char *field, Str chunk, int64_t sequence, Response *out)
{
    Arena *arena = txn_arena(txn);
    Str sealed;
    CHECK_OK(stream_seal_one(arena, FILE_KEY, chunk, &sealed));
    CHECK(failed(stream_open_one(arena, FILE_KEY, str_slice(sealed, 0, sealed.len - 1), &chunk)));
    CHECK_OK(stream_open_one(arena, FILE_KEY, sealed, &chunk));
    Json *data = json_new_object(arena);
    json_set_str(data, field, base64_encode(arena, chunk, BASE64_STANDARD));
    json_set_int(data, "sequence", sequence);
    return fixture_send(txn, OP_UPDATE, path, data, out);
}

static RESULT import_tree(Txn *txn, Str entries)
{
    Str rest = entries;
    ChunkEntry first;
    Response response;
    GUARD(chunk_next(&rest, &first));
    const Str tree = str_slice(entries, 0, entries.len - rest.len);
    GUARD(send_chunk(txn, STR("sys/cells/imports"), "tree", tree, 0, &response));
    const Str path = str_concat(txn_arena(txn), STR("sys/cells/imports/"), json_get_str(response.data, "id"));
    GUARD(send_chunk(txn, path, "parcel", rest, 1, &response));
    return send_chunk(txn, path, "tree", tree, 2, &response);
}

void fuzz_prepare(Arena *arena)
{
    fixture_start(arena);
    fixture_do(arena, "update sys/mounts/kv {'type':'kv'}");
    fixture_do(arena, "update kv/k {'k':'own'}");
    Txn *txn = fixture_begin(arena);
    Response response;
    for (size_t i = 0; i < COUNT_OF(CONTENTS); i++)
        CHECK_OK(fixture_call(txn, str_of(CONTENTS[i]), &response));
    const Str entries = export_tree(txn);
    CHECK_OK(import_tree(fixture_begin(arena), entries));
    add_seed(arena, entries);
    add_seed(arena, without_checks(arena, entries, false));
    add_seed(arena, without_checks(arena, entries, true));

    Str file;
    CHECK_OK(stream_seal_one(arena, FILE_KEY, STR(MARKER), &file));
    add_seed(arena, file);
}

/* Half of the time it changes one entry's value as JSON, and keeps the lengths right. */
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t max_size, unsigned seed)
{
    SCOPED(arena_free) Arena *arena = arena_new(2 * max_size);
    CHECK(arena != NULL);
    uint64_t chance = seed;
    Buf changed = buf_new(arena);
    Str rest = str_bytes(bytes, size);
    for (ChunkEntry entry; seed % 2 == 0 && rest.len > 0 && !failed(chunk_next(&rest, &entry));) {
        uint8_t *value = next_chance(&chance) % 8 == 0 ? arena_alloc_raw(arena, max_size) : NULL;
        if (value != NULL) {
            memcpy(value, str_data(entry.value), entry.value.len);
            entry.value = str_bytes(value, mutate_json(value, entry.value.len, max_size, next_chance(&chance)));
        }
        chunk_add(&changed, entry.kind, entry.key, entry.value);
    }
    if (changed.len == 0 || changed.len > max_size)
        return mutate_json(bytes, size, max_size, seed);
    memcpy(bytes, changed.ptr, changed.len);
    return changed.len;
}

void fuzz_one(Arena *arena, Str input)
{
    Str opened;
    if (is_accepted_discreetly(stream_open_one(arena, FILE_KEY, input, &opened)))
        CHECK(str_is(opened, MARKER));

    /* Rows are not read as they arrive, so what is wrong with one shows as damage when it is used. */
    Txn *txn = fixture_begin(arena);
    if (failed(import_tree(txn, input)))
        return;
    Response response;
    CHECK_OK(fixture_call(txn, STR("read kv/k"), &response));
    CHECK(str_is(json_get_str(response.data, "k"), "own"));
    for (size_t i = 0; i < COUNT_OF(USES) && !failed(txn_status(txn)); i++)
        CHECK(!failed(fixture_call(txn, str_of(USES[i]), &response)) || error_message()[0] != '\0');
}
