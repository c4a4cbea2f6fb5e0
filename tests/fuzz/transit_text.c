/* A transit ciphertext, signature or HMAC: the fields of a request, then a prefix, then bytes that the target encodes.
 * Nothing but what the key made may open. */
#include "base/encoding.h"
#include "tests/fuzz/fixture.h"

#define MESSAGE "bUFyS2VSN2YzYTlj" /* the marker */

MUTATE_AS_JSON

static const char *const KEYS[] = {
    "'type':'aes128-gcm96'",
    "'type':'aes256-gcm96','derived':true,'convergent_encryption':true",
    "'type':'chacha20-poly1305','derived':true",
    "'type':'xchacha20-poly1305'",
    "'type':'ed25519','derived':true",
    "'type':'ecdsa-p256'",
    "'type':'rsa-2048'",
};

static const struct {
    const char *maker;
    const char *taker;
    const char *field;
} USES[] = {
    {"encrypt", "decrypt", "ciphertext"},
    {"encrypt", "rewrap", "ciphertext"},
    {"sign", "verify", "signature"},
    {"hmac", "verify", "hmac"},
};

static RESULT send_to(Txn *txn, const char *route, size_t key, const Json *data, Response *out)
{
    return fixture_send(txn, OP_UPDATE, str_format(txn_arena(txn), "transit/%s/%zu", route, key), data, out);
}

static void add_made_seed(Arena *arena, size_t key, size_t use)
{
    const Str fields = str_format(arena,
                                  "{'key':%zu,'use':%zu,'context':'YQ==','input':'" MESSAGE "','plaintext':'" MESSAGE
                                  "','key_version':1,'marshaling_algorithm':'asn1','hash_algorithm':'sha2-256'}",
                                  key, use);
    const Json *data = json_of(arena, fields.ptr);
    Response response;
    Str bytes;
    if (failed(send_to(fixture_begin(arena), USES[use].maker, key, data, &response)))
        return;
    const Str text = json_get_str(response.data, USES[use].field);
    CHECK(base64_decode(arena, str_without_prefix(text, STR("vault:v1:")), BASE64_STANDARD, &bytes));
    add_seed(arena,
             str_concat(arena, str_concat(arena, json_to_text(arena, data), STR(DIVIDER "vault:v1:" DIVIDER)), bytes));
}

void fuzz_prepare(Arena *arena)
{
    fixture_start(arena);
    fixture_do(arena, "update sys/mounts/transit {'type':'transit'}");
    for (size_t key = 0; key < COUNT_OF(KEYS); key++) {
        fixture_do(arena, "update transit/keys/%zu {%s}", key, KEYS[key]);
        if (key < 4)
            fixture_do(arena, "update transit/keys/%zu/rotate", key);
        for (size_t use = 0; use < COUNT_OF(USES); use++)
            add_made_seed(arena, key, use);
    }
}

/* What the key makes with these fields, it must take with the same. */
static void check_round_trip(Txn *txn, size_t key, size_t use, Json *data)
{
    Response made;
    Response taken;
    if (strcmp(USES[use].maker, "hmac") == 0) /* only the verification heeds it */
        json_remove(data, STR("hash_algorithm"));
    if (!is_accepted_discreetly(send_to(txn, USES[use].maker, key, data, &made)) ||
        json_get(made.data, USES[use].field) == NULL)
        return;
    json_set(data, USES[use].field, json_get(made.data, USES[use].field));
    if (is_accepted_discreetly(send_to(txn, USES[use].taker, key, data, &taken)))
        CHECK(json_get(taken.data, "valid") == NULL || json_get_bool(taken.data, "valid"));
}

void fuzz_one(Arena *arena, Str input)
{
    const Json *fields = NULL;
    if (has_marker(input) || failed(json_parse(arena, next_part(arena, &input), NULL, &fields)))
        return;
    const size_t key = (size_t)json_get_int(fields, "key") % COUNT_OF(KEYS);
    const size_t use = (size_t)json_get_int(fields, "use") % COUNT_OF(USES);
    const Str prefix = next_part(arena, &input);
    Json *data = json_copy_object(arena, fields);
    json_set_str(data, USES[use].field,
                 exact_copy(arena, str_concat(arena, prefix, base64_encode(arena, input, BASE64_STANDARD))));

    Txn *txn = fixture_begin(arena);
    Response response;
    if (is_accepted_discreetly(send_to(txn, USES[use].taker, key, data, &response)) &&
        json_get(response.data, "plaintext") != NULL)
        CHECK(str_is(json_get_str(response.data, "plaintext"), MESSAGE));
    check_round_trip(txn, key, use, json_copy_object(arena, fields));
}
