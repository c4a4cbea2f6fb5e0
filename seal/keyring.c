#include "seal/keyring.h"

#include "base/encoding.h"
#include "base/json.h"
#include "storage/keyspace.h"

#define KEYRING_ROW STR(KEYSPACE_SEAL "keyring")

static RESULT allocate(Str root_key, int64_t revision, size_t count, Keyring **out)
{
    ENSURE(root_key.len == ROOT_KEY_SIZE, ERR_INTERNAL, "the root key has the wrong length");
    Keyring *keyring = secret_alloc(sizeof(Keyring) + count * sizeof(Term));
    ENSURE_ALLOCATED(keyring);
    memcpy(keyring->root_key, root_key.ptr, ROOT_KEY_SIZE);
    keyring->revision = revision;
    keyring->count = count;
    *out = keyring;
    return OK;
}

void keyring_free(Keyring *keyring)
{
    secret_free(keyring);
}

static Str root_key_of(const Keyring *keyring)
{
    return str_bytes(keyring->root_key, ROOT_KEY_SIZE);
}

static RESULT generate_term(uint32_t number, Time now, Term *term)
{
    term->number = number;
    term->created = now;
    return random_bytes(term->key, sizeof term->key);
}

Result keyring_new(Str root_key, Time now, Keyring **out)
{
    SCOPED(keyring_free) Keyring *keyring = NULL;
    GUARD(allocate(root_key, 1, 1, &keyring));
    GUARD(generate_term(1, now, &keyring->terms[0]));
    *out = TAKE(keyring);
    return OK;
}

Result keyring_rotated(const Keyring *keyring, Time now, Keyring **out)
{
    const uint32_t newest = keyring_newest(keyring)->number;
    ENSURE(newest < UINT32_MAX, ERR_INTERNAL, "the keyring has run out of terms");

    SCOPED(keyring_free) Keyring *next = NULL;
    GUARD(allocate(root_key_of(keyring), keyring->revision + 1, keyring->count + 1, &next));
    memcpy(next->terms, keyring->terms, keyring->count * sizeof(Term));
    GUARD(generate_term(newest + 1, now, &next->terms[keyring->count]));
    *out = TAKE(next);
    return OK;
}

static RESULT parse_term(Arena *arena, const Json *stored, Term *term)
{
    const int64_t number = json_get_int(stored, "term");
    Str key;
    ENSURE(number > 0 && number <= UINT32_MAX &&
               base64_decode(arena, json_get_str(stored, "key"), BASE64_STANDARD, &key) && key.len == sizeof term->key,
           ERR_INTERNAL, "the keyring holds a malformed term");
    term->number = (uint32_t)number;
    term->created = json_get_int(stored, "created");
    memcpy(term->key, key.ptr, key.len);
    return OK;
}

Result keyring_load(StoreTxn *txn, Arena *arena, Str root_key, Keyring **out)
{
    Row row;
    GUARD(store_get(txn, KEYRING_ROW, &row));
    ENSURE(row.present, ERR_INTERNAL, "storage holds no keyring");
    Str text;
    if (failed(root_key_decrypt(arena, root_key, KEYRING_ROW, row.value, &text)))
        return FAIL(ERR_INTERNAL, "cannot decrypt the keyring: %s", error_message());

    const Json *document = NULL;
    GUARD(json_parse(arena, text, NULL, &document));
    const Json *terms = json_get(document, "terms");
    ENSURE(json_count(terms) > 0, ERR_INTERNAL, "the keyring holds no term");

    SCOPED(keyring_free) Keyring *keyring = NULL;
    GUARD(allocate(root_key, json_get_int(document, "revision"), json_count(terms), &keyring));
    for (size_t i = 0; i < keyring->count; i++)
        GUARD(parse_term(arena, json_at(terms, i), &keyring->terms[i]));
    *out = TAKE(keyring);
    return OK;
}

Result keyring_store(StoreTxn *txn, Arena *arena, const Keyring *keyring)
{
    Json *terms = json_new_array(arena);
    for (const Term *term = keyring->terms; term < keyring->terms + keyring->count; term++) {
        Json *stored = json_new_object(arena);
        json_set_int(stored, "term", term->number);
        json_set_int(stored, "created", term->created);
        json_set_str(stored, "key", base64_encode(arena, str_bytes(term->key, sizeof term->key), BASE64_STANDARD));
        json_push(terms, stored);
    }
    Json *document = json_new_object(arena);
    json_set_int(document, "revision", keyring->revision);
    json_set(document, "terms", terms);
    const Str text = json_to_text(arena, document);
    GUARD(arena_check(arena));

    Str value;
    GUARD(root_key_encrypt(arena, root_key_of(keyring), KEYRING_ROW, text, &value));
    return store_put(txn, KEYRING_ROW, value);
}

const Term *keyring_newest(const Keyring *keyring)
{
    return &keyring->terms[keyring->count - 1];
}

const Term *keyring_find(const Keyring *keyring, uint32_t number)
{
    for (size_t i = keyring->count; i-- > 0;) {
        if (keyring->terms[i].number == number)
            return &keyring->terms[i];
    }
    return NULL;
}
