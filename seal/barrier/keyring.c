#include "seal/barrier/keyring.h"

#include "base/encoding.h"
#include "base/json/json.h"
#include "base/json/numbers.h"

static bool keyring_is_valid(const Keyring *keyring)
{
    for (size_t i = 1; i < keyring->count; i++) {
        if (keyring->terms[i - 1].facts.number >= keyring->terms[i].facts.number)
            return false;
    }
    return keyring->count > 0 && keyring->terms[keyring->count - 1].facts.removed == 0;
}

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

static RESULT take_fingerprint(Term *term)
{
    uint8_t digest[SHA256_SIZE];
    GUARD(hmac_sha256(str_bytes(term->key, sizeof term->key), STR("coffer fingerprint"), digest));
    memcpy(term->facts.fingerprint, digest, FINGERPRINT_SIZE);
    return OK;
}

static RESULT generate_term(uint32_t number, Time now, Term *term)
{
    term->facts = (TermFacts){.number = number, .created = now};
    GUARD(random_bytes(term->key, sizeof term->key));
    return take_fingerprint(term);
}

Result keyring_new(Str root_key, Time now, Keyring **out)
{
    SCOPED(keyring_free) Keyring *keyring = NULL;
    GUARD(allocate(root_key, 1, 1, &keyring));
    GUARD(generate_term(1, now, &keyring->terms[0]));
    *out = TAKE(keyring);
    return OK;
}

static RESULT next_revision(const Keyring *keyring, Str root_key, size_t more_terms, Keyring **out)
{
    GUARD(allocate(root_key, keyring->revision + 1, keyring->count + more_terms, out));
    memcpy((*out)->terms, keyring->terms, keyring->count * sizeof(Term));
    return OK;
}

Result keyring_rotated(const Keyring *keyring, Time now, Keyring **out)
{
    const uint32_t newest = keyring_newest(keyring)->facts.number;
    ENSURE(newest < UINT32_MAX, ERR_INTERNAL, "the keyring has run out of terms");

    SCOPED(keyring_free) Keyring *next = NULL;
    GUARD(next_revision(keyring, root_key_of(keyring), 1, &next));
    GUARD(generate_term(newest + 1, now, &next->terms[keyring->count]));
    *out = TAKE(next);
    return OK;
}

Result keyring_without(const Keyring *keyring, uint32_t number, Time now, Keyring **out)
{
    const Term *unwanted = keyring_find(keyring, number);
    ENSURE(unwanted != NULL && unwanted != keyring_newest(keyring), ERR_INTERNAL, "term %u cannot be removed", number);
    GUARD(next_revision(keyring, root_key_of(keyring), 0, out));
    Term *term = &(*out)->terms[unwanted - keyring->terms];
    term->facts.removed = now;
    crypto_wipe(term->key, sizeof term->key);
    return OK;
}

Result keyring_under(const Keyring *keyring, Str root_key, Keyring **out)
{
    return next_revision(keyring, root_key, 0, out);
}

static RESULT parse_bytes(Arena *arena, const Json *stored, const char *member, uint8_t *out, size_t size)
{
    Str bytes;
    ENSURE(base64_decode(arena, json_get_str(stored, member), BASE64_STANDARD, &bytes) && bytes.len == size,
           ERR_INTERNAL, "the keyring holds a malformed term");
    memcpy(out, bytes.ptr, size);
    return OK;
}

static RESULT parse_term(Arena *arena, const Json *stored, Term *term)
{
    const int64_t number = json_get_int(stored, "term");
    ENSURE(number > 0 && number <= UINT32_MAX, ERR_INTERNAL, "the keyring holds a malformed term");
    term->facts = (TermFacts){(uint32_t)number, json_get_int(stored, "created"), json_get_int(stored, "removed")};
    if (term->facts.removed != 0)
        return parse_bytes(arena, stored, "fingerprint", term->facts.fingerprint, FINGERPRINT_SIZE);
    GUARD(parse_bytes(arena, stored, "key", term->key, sizeof term->key));
    return take_fingerprint(term);
}

Result keyring_open(Arena *arena, Row row, Str root_key, Keyring **out)
{
    ENSURE(row.present, ERR_INTERNAL, "storage holds no keyring");
    Str text;
    if (failed(root_key_decrypt(arena, root_key, row.key, row.value, &text)))
        return FAIL(ERR_INTERNAL, "cannot decrypt the keyring: %s", error_message());

    const Json *document = NULL;
    GUARD(json_parse(arena, text, NULL, &document));
    const Json *terms = json_get(document, "terms");
    ENSURE(json_count(terms) > 0, ERR_INTERNAL, "the keyring holds no term");

    SCOPED(keyring_free) Keyring *keyring = NULL;
    GUARD(allocate(root_key, json_get_count(document, "revision"), json_count(terms), &keyring));
    for (size_t i = 0; i < keyring->count; i++)
        GUARD(parse_term(arena, json_at(terms, i), &keyring->terms[i]));
    *out = TAKE(keyring);
    return OK;
}

static Json *term_to_json(Arena *arena, const Term *term)
{
    Json *stored = json_new_object(arena);
    json_set_int(stored, "term", term->facts.number);
    json_set_int(stored, "created", term->facts.created);
    if (term->facts.removed == 0) {
        json_set_str(stored, "key", base64_encode(arena, str_bytes(term->key, sizeof term->key), BASE64_STANDARD));
        return stored;
    }
    json_set_int(stored, "removed", term->facts.removed);
    json_set_str(stored, "fingerprint",
                 base64_encode(arena, str_bytes(term->facts.fingerprint, FINGERPRINT_SIZE), BASE64_STANDARD));
    return stored;
}

Result keyring_store(StoreTxn *txn, Arena *arena, Str row_key, const Keyring *keyring)
{
    INVARIANT(keyring_is_valid(keyring));
    Json *terms = json_new_array(arena);
    for (size_t i = 0; i < keyring->count; i++)
        json_push(terms, term_to_json(arena, &keyring->terms[i]));
    Json *document = json_new_object(arena);
    json_set_int(document, "revision", keyring->revision);
    json_set(document, "terms", terms);
    const Str text = json_to_text(arena, document);
    GUARD(arena_check(arena));

    Str value;
    GUARD(root_key_encrypt(arena, root_key_of(keyring), row_key, text, &value));
    return store_put(txn, row_key, value);
}

const Term *keyring_newest(const Keyring *keyring)
{
    return &keyring->terms[keyring->count - 1];
}

const Term *keyring_find(const Keyring *keyring, uint32_t number)
{
    for (size_t i = keyring->count; i-- > 0;) {
        if (keyring->terms[i].facts.number == number)
            return keyring->terms[i].facts.removed == 0 ? &keyring->terms[i] : NULL;
    }
    return NULL;
}
