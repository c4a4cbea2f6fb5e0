#include "seal/slots.h"

#include "base/encoding.h"
#include "seal/root_key.h"
#include "storage/keyspace.h"

#define SLOT_PREFIX STR(KEYSPACE_SEAL "slot/")
#define RECOVERY_ROW STR(KEYSPACE_SEAL "recovery")

static Json *new_document(Arena *arena, ShareCounts counts, const char *member, Str ciphertext)
{
    Json *document = json_new_object(arena);
    json_set_int(document, "shares", counts.shares);
    json_set_int(document, "threshold", counts.threshold);
    json_set_str(document, member, base64_encode(arena, ciphertext, BASE64_STANDARD));
    return document;
}

static RESULT put_document(StoreTxn *txn, Arena *arena, Str key, const Json *document)
{
    const Str text = json_to_text(arena, document);
    GUARD(arena_check(arena));
    return store_put(txn, key, text);
}

static RESULT parse_document(Arena *arena, Str text, const Json **out)
{
    if (failed(json_parse(arena, text, NULL, out)))
        return FAIL(ERR_INTERNAL, "a seal's slot in storage is damaged: %s", error_message());
    return OK;
}

static ShareCounts counts_of(const Json *document)
{
    return (ShareCounts){json_get_int(document, "shares"), json_get_int(document, "threshold")};
}

static RESULT ciphertext_of(Arena *arena, const Json *document, const char *member, Str *out)
{
    ENSURE(base64_decode(arena, json_get_str(document, member), BASE64_STANDARD, out), ERR_INTERNAL,
           "a seal's slot in storage is damaged: %s is not base64", member);
    return OK;
}

/* A lone seal keeps its slot when it is given a name, or another one. */
static const Row *find_slot(Rows rows, Str name)
{
    for (size_t i = 0; i < rows.count; i++) {
        if (rows.count == 1 || str_eq(str_without_prefix(rows.items[i].key, SLOT_PREFIX), name))
            return &rows.items[i];
    }
    return NULL;
}

Result seal_slot_load(StoreTxn *txn, Arena *arena, const Seal *seal, SealSlot *out)
{
    *out = (SealSlot){0};
    Rows rows = {0};
    GUARD(store_scan(txn, key_range_of_prefix(arena, SLOT_PREFIX), SIZE_MAX, &rows));
    if (rows.count == 0)
        return OK;
    const Row *row = find_slot(rows, seal->name);
    ENSURE(row != NULL, ERR_INVALID, "storage knows no seal named \"%.*s\"", STR_ARG(seal->name));

    const Json *document = NULL;
    GUARD(parse_document(arena, row->value, &document));
    const Str type = json_get_str(document, "type");
    ENSURE(str_is(type, seal->type), ERR_INVALID,
           "storage is sealed with a \"%.*s\" seal, not \"%s\", and seal migration is not supported", STR_ARG(type),
           seal->type);

    *out =
        (SealSlot){.present = true, .name = str_without_prefix(row->key, SLOT_PREFIX), .counts = counts_of(document)};
    out->root_key.key_id = json_get_str(document, "key_id");
    return ciphertext_of(arena, document, "root_key", &out->root_key.ciphertext);
}

Result seal_slot_store(StoreTxn *txn, Arena *arena, const Seal *seal, Str name, ShareCounts counts, Str root_key)
{
    WrappedKey wrapped;
    GUARD(seal->wrap(seal, arena, root_key, &wrapped));
    Json *document = new_document(arena, counts, "root_key", wrapped.ciphertext);
    json_set_str(document, "type", str_of(seal->type));
    json_set_str(document, "key_id", wrapped.key_id);
    return put_document(txn, arena, str_concat(arena, SLOT_PREFIX, name), document);
}

Result seal_slot_open(Arena *arena, const Seal *seal, const SealSlot *slot, Str *root_key)
{
    return error_context(seal->unwrap(seal, arena, slot->root_key, root_key), "failed to decrypt keys from storage");
}

/* Sets `out` to NULL where there is no recovery key. */
static RESULT load_recovery(StoreTxn *txn, Arena *arena, const Json **out)
{
    *out = NULL;
    Row row;
    GUARD(store_get(txn, RECOVERY_ROW, &row));
    return row.present ? parse_document(arena, row.value, out) : OK;
}

Result recovery_slot_counts(StoreTxn *txn, Arena *arena, ShareCounts *out)
{
    const Json *document = NULL;
    GUARD(load_recovery(txn, arena, &document));
    *out = counts_of(document);
    return OK;
}

Result recovery_slot_store(StoreTxn *txn, Arena *arena, Str root_key, ShareCounts counts, Str recovery_key)
{
    uint8_t digest[SHA256_SIZE];
    GUARD(sha256(recovery_key, digest));
    /* Encrypted, so that whoever can write to the database cannot plant a recovery key of their own. */
    Str encrypted;
    GUARD(root_key_encrypt(arena, root_key, RECOVERY_ROW, str_bytes(digest, sizeof digest), &encrypted));
    return put_document(txn, arena, RECOVERY_ROW, new_document(arena, counts, "digest", encrypted));
}

Result recovery_slot_verify(StoreTxn *txn, Arena *arena, Str root_key, Str candidate)
{
    const Json *document = NULL;
    GUARD(load_recovery(txn, arena, &document));
    ENSURE(document != NULL, ERR_INVALID, "no recovery key found");
    Str expected;
    GUARD(ciphertext_of(arena, document, "digest", &expected));
    if (failed(root_key_decrypt(arena, root_key, RECOVERY_ROW, expected, &expected)))
        return FAIL(ERR_INTERNAL, "cannot decrypt the recovery key's digest: %s", error_message());

    uint8_t digest[SHA256_SIZE];
    GUARD(sha256(candidate, digest));
    ENSURE(crypto_equal(expected, str_bytes(digest, sizeof digest)), ERR_INVALID,
           "recovery key does not match submitted values");
    return OK;
}
