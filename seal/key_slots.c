#include "seal/key_slots.h"

#include "base/encoding.h"
#include "seal/barrier/root_key.h"

static Str slot_row(SealRows rows, Str name)
{
    return str_concat(rows.arena, str_concat(rows.arena, rows.prefix, STR("slot/")), name);
}

static Str recovery_row(SealRows rows)
{
    return str_concat(rows.arena, rows.prefix, STR("recovery"));
}

static Json *new_document(Arena *arena, ShareCounts counts, const char *member, Str ciphertext)
{
    Json *document = json_new_object(arena);
    json_set_int(document, "shares", counts.shares);
    json_set_int(document, "threshold", counts.threshold);
    json_set_str(document, member, base64_encode(arena, ciphertext, BASE64_STANDARD));
    return document;
}

static RESULT put_document(SealRows rows, Str key, const Json *document)
{
    const Str text = json_to_text(rows.arena, document);
    GUARD(arena_check(rows.arena));
    return store_put(rows.txn, key, text);
}

static RESULT delete_row(SealRows rows, Str key)
{
    GUARD(arena_check(rows.arena));
    return store_delete(rows.txn, key);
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

static RESULT parse_slot(Arena *arena, Str name, Str text, SealSlot *out)
{
    const Json *document = NULL;
    GUARD(parse_document(arena, text, &document));
    *out = (SealSlot){.name = name, .type = json_get_str(document, "type"), .counts = counts_of(document)};
    out->root_key.key_id = json_get_str(document, "key_id");
    /* A slot that is not base64 cannot be opened, but it must not keep the other seals from opening theirs. */
    if (failed(ciphertext_of(arena, document, "root_key", &out->root_key.ciphertext)))
        out->root_key.ciphertext = STR_EMPTY;
    if (failed(ciphertext_of(arena, document, "recipient", &out->recipient)))
        out->recipient = STR_EMPTY;
    return arena_check(arena);
}

Result seal_slots_load(SealRows rows, SealSlot **out, size_t *count)
{
    const Str prefix = slot_row(rows, STR_EMPTY);
    GUARD(arena_check(rows.arena));
    Rows found = {0};
    GUARD(store_scan(rows.txn, key_range_of_prefix(rows.arena, prefix), SIZE_MAX, &found));
    SealSlot *slots = ARENA_ARRAY(rows.arena, SealSlot, found.count);
    ENSURE_ALLOCATED(slots);
    for (size_t i = 0; i < found.count; i++)
        GUARD(parse_slot(rows.arena, str_without_prefix(found.items[i].key, prefix), found.items[i].value, &slots[i]));
    *out = slots;
    *count = found.count;
    return OK;
}

Result seal_slot_store(SealRows rows, const SealSlot *slot)
{
    Json *document = new_document(rows.arena, slot->counts, "root_key", slot->root_key.ciphertext);
    json_set_str(document, "type", slot->type);
    json_set_str(document, "key_id", slot->root_key.key_id);
    if (slot->recipient.len > 0)
        json_set_str(document, "recipient", base64_encode(rows.arena, slot->recipient, BASE64_STANDARD));
    return put_document(rows, slot_row(rows, slot->name), document);
}

Result seal_slot_delete(SealRows rows, Str name)
{
    return delete_row(rows, slot_row(rows, name));
}

/* Sets `out` to NULL where there is no recovery key. */
static RESULT load_recovery(SealRows rows, const Json **out)
{
    *out = NULL;
    Row row;
    GUARD(store_get(rows.txn, recovery_row(rows), &row));
    return row.present ? parse_document(rows.arena, row.value, out) : OK;
}

Result recovery_slot_counts(SealRows rows, ShareCounts *out)
{
    const Json *document = NULL;
    GUARD(load_recovery(rows, &document));
    *out = counts_of(document);
    return OK;
}

/* Encrypted, so that whoever can write to the database cannot plant a recovery key of their own. */
static RESULT store_digest(SealRows rows, Str root_key, ShareCounts counts, Str digest)
{
    Str encrypted;
    GUARD(root_key_encrypt(rows.arena, root_key, recovery_row(rows), digest, &encrypted));
    return put_document(rows, recovery_row(rows), new_document(rows.arena, counts, "digest", encrypted));
}

static RESULT load_digest(SealRows rows, Str root_key, ShareCounts *counts, Str *out)
{
    const Json *document = NULL;
    GUARD(load_recovery(rows, &document));
    ENSURE(document != NULL, ERR_INVALID, "no recovery key found");
    *counts = counts_of(document);
    GUARD(ciphertext_of(rows.arena, document, "digest", out));
    if (failed(root_key_decrypt(rows.arena, root_key, recovery_row(rows), *out, out)))
        return FAIL(ERR_INTERNAL, "cannot decrypt the recovery key's digest: %s", error_message());
    return OK;
}

Result recovery_slot_store(SealRows rows, Str root_key, ShareCounts counts, Str recovery_key)
{
    uint8_t digest[SHA256_SIZE];
    GUARD(sha256(recovery_key, digest));
    return store_digest(rows, root_key, counts, str_bytes(digest, sizeof digest));
}

Result recovery_slot_verify(SealRows rows, Str root_key, Str candidate)
{
    ShareCounts counts;
    Str expected;
    GUARD(load_digest(rows, root_key, &counts, &expected));
    uint8_t digest[SHA256_SIZE];
    GUARD(sha256(candidate, digest));
    ENSURE(crypto_equal(expected, str_bytes(digest, sizeof digest)), ERR_INVALID,
           "recovery key does not match submitted values");
    return OK;
}

Result recovery_slot_move(SealRows rows, Str root_key, Str new_root_key)
{
    ShareCounts counts;
    Str digest;
    GUARD(load_digest(rows, root_key, &counts, &digest));
    return store_digest(rows, new_root_key, counts, digest);
}

Result recovery_slot_delete(SealRows rows)
{
    return delete_row(rows, recovery_row(rows));
}
