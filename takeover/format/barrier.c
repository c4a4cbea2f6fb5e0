#include "takeover/format/barrier.h"

#include <stdlib.h>

#include "base/crypto/crypto.h"
#include "base/reader.h"
#include "takeover/format/go_json.h"

#define TERM_SIZE 4
#define VERSION_WITHOUT_NAME 1
#define VERSION_WITH_NAME 2

static RESULT read_term(Str *record, uint64_t *out)
{
    ENSURE(read_big_endian(record, TERM_SIZE, out), ERR_INVALID, "the record is too short");
    return OK;
}

/* `rest` is what follows the term. */
static RESULT decrypt(Arena *arena, Str key, Str name, Str rest, Str *out)
{
    ENSURE(key.len == AEAD_KEY_SIZE, ERR_INVALID, "the key is not %d bytes long", AEAD_KEY_SIZE);
    const bool has_name = read_if(&rest, VERSION_WITH_NAME);
    ENSURE(has_name || read_if(&rest, VERSION_WITHOUT_NAME), ERR_INVALID, "the record has an unknown version");
    return aead_decrypt(arena, str_data(key), has_name ? name : STR_EMPTY, rest, out);
}

static int compare_terms(const void *a, const void *b)
{
    const uint32_t first = ((const BaoTerm *)a)->term;
    const uint32_t second = ((const BaoTerm *)b)->term;
    return (first > second) - (first < second);
}

static RESULT decode_term(Arena *arena, const Json *entry, BaoTerm *out)
{
    const int64_t term = json_get_int(entry, "Term");
    ENSURE(term > 0 && term <= UINT32_MAX, ERR_INVALID, "a key has no term");
    out->term = (uint32_t)term;
    GUARD(go_json_get_bytes(arena, entry, "Value", &out->key));
    ENSURE(out->key.len == AEAD_KEY_SIZE, ERR_INVALID, "the key of term %u has the wrong length", out->term);
    return go_json_get_time(entry, "InstallTime", &out->installed);
}

Result bao_keyring_open(Arena *arena, Str root_key, Str name, Str record, const BaoKeyring **out)
{
    uint64_t unused_term = 0;
    Str text;
    const Json *document = NULL;
    GUARD(read_term(&record, &unused_term));
    GUARD(decrypt(arena, root_key, name, record, &text));
    GUARD(go_json_parse(arena, text, &document));

    const Json *keys = json_get(document, "Keys");
    const size_t count = json_count(keys);
    ENSURE(count > 0, ERR_INVALID, "the keyring has no key");
    BaoTerm *terms = ARENA_ARRAY(arena, BaoTerm, count);
    BaoKeyring *keyring = ARENA_NEW(arena, BaoKeyring);
    GUARD(arena_check(arena));
    for (size_t i = 0; i < count; i++)
        GUARD(decode_term(arena, json_at(keys, i), &terms[i]));
    qsort(terms, count, sizeof *terms, compare_terms);

    const Json *rotation = json_get(document, "RotationConfig");
    *keyring = (BaoKeyring){terms, count, json_get_bool(rotation, "Disabled"), json_get_int(rotation, "MaxOperations"),
                            json_get_int(rotation, "Interval")};
    *out = keyring;
    return OK;
}

Result bao_record_decrypt(Arena *arena, const BaoKeyring *keyring, Str name, Str record, Str *out)
{
    uint64_t term = 0;
    GUARD(read_term(&record, &term));
    const BaoTerm wanted = {.term = (uint32_t)term};
    const BaoTerm *found = bsearch(&wanted, keyring->terms, keyring->count, sizeof wanted, compare_terms);
    ENSURE(found != NULL, ERR_NOT_FOUND, "the record is under term %u, which the keyring lacks", wanted.term);
    return decrypt(arena, found->key, name, record, out);
}

Result bao_record_encrypt(Arena *arena, const BaoKeyring *keyring, Str name, Str plaintext, Str *out)
{
    const BaoTerm *newest = &keyring->terms[keyring->count - 1];
    Buf header = buf_new(arena);
    buf_add_big_endian(&header, newest->term, TERM_SIZE);
    buf_add_byte(&header, VERSION_WITH_NAME);
    GUARD(arena_check(arena));
    return aead_encrypt(arena, str_data(newest->key), buf_str(&header), name, plaintext, out);
}
