/* A transit key's backup, before its base64. A key that is restored must work, and be backed up again. */
#include "base/encoding.h"
#include "tests/fuzz/fixture.h"

#define CONTEXT "'context':'YQ=='"

MUTATE_AS_JSON

void fuzz_prepare(Arena *arena)
{
    static const char *const KEYS[] = {
        "'type':'aes256-gcm96'",
        "'type':'chacha20-poly1305','derived':true,'convergent_encryption':true",
        "'type':'xchacha20-poly1305','auto_rotate_period':'1h'",
        "'type':'hmac','key_size':32",
        "'type':'ed25519','derived':true",
        "'type':'ecdsa-p256'",
        "'type':'rsa-2048'",
    };
    fixture_start(arena);
    fixture_do(arena, "update sys/mounts/transit {'type':'transit'}");
    for (size_t i = 0; i < COUNT_OF(KEYS); i++) {
        fixture_do(arena, "update transit/keys/%zu {%s,'exportable':true,'allow_plaintext_backup':true}", i, KEYS[i]);
        if (i < 2)
            fixture_do(arena, "update transit/keys/%zu/rotate {'staged':%s}", i, i == 0 ? "true" : "false");
        Str backup;
        CHECK(base64_decode(arena, json_get_str(fixture_do(arena, "read transit/backup/%zu", i), "backup"),
                            BASE64_STANDARD, &backup));
        add_seed(arena, backup);
    }
}

/* The data of a call that may be refused, or NULL. */
static const Json *try_call(Txn *txn, const char *line)
{
    Response response;
    return is_accepted(fixture_call(txn, str_of(line), &response)) ? response.data : NULL;
}

/* What `make` gives as `field` must be taken by `take`, whose answer is returned. */
static const Json *round_trip(Txn *txn, const char *make, const char *field, const char *take)
{
    const Json *made = try_call(txn, make);
    if (made == NULL)
        return NULL;
    const Str line = str_format(txn_arena(txn), "%s,'%s':'%.*s'}", take, field, STR_ARG(json_get_str(made, field)));
    Response response;
    CHECK_OK(fixture_call(txn, line, &response));
    return response.data;
}

static void use_key(Txn *txn)
{
    const Json *key = try_call(txn, "read transit/keys/k {" CONTEXT "}");
    const Json *decrypted = round_trip(txn, "update transit/encrypt/k {'plaintext':'YQ=='," CONTEXT "}", "ciphertext",
                                       "update transit/decrypt/k {" CONTEXT);
    CHECK(decrypted == NULL || str_is(json_get_str(decrypted, "plaintext"), "YQ=="));
    const Json *verified = round_trip(txn, "update transit/sign/k {'input':'YQ=='," CONTEXT "}", "signature",
                                      "update transit/verify/k {'input':'YQ=='," CONTEXT);
    CHECK(verified == NULL || json_get_bool(verified, "valid"));
    verified =
        round_trip(txn, "update transit/hmac/k {'input':'YQ=='}", "hmac", "update transit/verify/k {'input':'YQ=='");
    CHECK(verified == NULL || json_get_bool(verified, "valid"));
    (void)try_call(txn, "read transit/export/public-key/k");
    (void)try_call(txn, "read transit/export/certificate-chain/k");
    (void)try_call(txn, "read transit/keys/k/usage");
    (void)try_call(txn, "update transit/keys/k/promote");
    if (key == NULL || str_starts(json_get_str(key, "type"), STR("rsa"))) /* making or checking one is slow */
        return;
    (void)try_call(txn, "update transit/keys/k/rotate");
    (void)round_trip(txn, "read transit/backup/k", "backup", "update transit/restore/k {'force':true");
}

void fuzz_one(Arena *arena, Str input)
{
    Txn *txn = fixture_begin(arena);
    Json *data = json_new_object(arena);
    json_set_str(data, "backup", base64_encode(arena, input, BASE64_STANDARD));
    Response response;
    /* OpenSSL takes long to read a key pair, so only a sample of those is used. */
    const bool is_symmetric =
        str_find(input, STR("_key\":{")) == STR_NOT_FOUND && str_find(input, STR("public_key")) == STR_NOT_FOUND;
    if (is_accepted_discreetly(fixture_send(txn, OP_UPDATE, STR("transit/restore/k"), data, &response)) &&
        (is_symmetric || input.len % 16 == 0))
        use_key(txn);
}
