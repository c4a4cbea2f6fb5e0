/* A login: a token's header, its claims, and a role. The target signs the token, so its claims are reached. */
#include <sodium.h>

#include "base/encoding.h"
#include "tests/fuzz/fixture.h"

#define ED25519_PUBLIC_KEY_PREFIX STR("\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00")
#define OWN_REASON STR("blocked authorization with message: ")

MUTATE_AS_JSON

static uint8_t private_key[crypto_sign_SECRETKEYBYTES];

void fuzz_prepare(Arena *arena)
{
    static const uint8_t SEED[crypto_sign_SEEDBYTES] = {0};
    uint8_t public_key[crypto_sign_PUBLICKEYBYTES];
    fixture_start(arena);
    CHECK(sodium_init() >= 0 && crypto_sign_seed_keypair(public_key, private_key, SEED) == 0);
    const Str der = str_concat(arena, ED25519_PUBLIC_KEY_PREFIX, str_bytes(public_key, sizeof public_key));
    fixture_do(arena, "update sys/auth/jwt {'type':'jwt'}");
    fixture_do(arena,
               "update auth/jwt/config {'bound_issuer':'issuer','jwt_validation_pubkeys':"
               "['-----BEGIN PUBLIC KEY-----\\n%s\\n-----END PUBLIC KEY-----\\n']}",
               base64_encode(arena, der, BASE64_STANDARD).ptr);
}

static Str sign(Arena *arena, Str header, Str claims)
{
    const Str text = str_format(arena, "%s.%s", base64_encode(arena, header, BASE64_URL_UNPADDED).ptr,
                                base64_encode(arena, claims, BASE64_URL_UNPADDED).ptr);
    uint8_t signature[crypto_sign_BYTES];
    CHECK(crypto_sign_detached(signature, NULL, str_data(text), text.len, private_key) == 0);
    return str_format(arena, "%s.%s", text.ptr,
                      base64_encode(arena, str_bytes(signature, sizeof signature), BASE64_URL_UNPADDED).ptr);
}

static bool logs_in(Txn *txn, bool is_cel, Str token)
{
    Json *data = json_new_object(txn_arena(txn));
    json_set_str(data, "role", STR("a"));
    json_set_str(data, "jwt", exact_copy(txn_arena(txn), token));
    Response response;
    const Str path = is_cel ? STR("auth/jwt/cel/login") : STR("auth/jwt/login");
    const Result result = fixture_send(txn, OP_UPDATE, path, data, &response);
    /* What a program gives as its reason is its author's choice, claims included. */
    const bool is_own_reason = is_cel && str_find(str_of(error_message()), OWN_REASON) != STR_NOT_FOUND;
    return is_own_reason ? is_accepted(result) : is_accepted_discreetly(result);
}

static void check_admitted(Arena *arena, Str header_text, Str claims_text, const Json *role)
{
    const Json *header = NULL;
    const Json *claims = NULL;
    CHECK_OK(json_parse(arena, header_text, NULL, &header));
    CHECK_OK(json_parse(arena, claims_text, NULL, &claims));
    CHECK(str_is(json_get_str(header, "alg"), "EdDSA") && str_is(json_get_str(claims, "iss"), "issuer"));
    const int64_t expires = json_get_int(claims, "exp");
    CHECK(expires == 0 || expires >= START_SECONDS - 60 || json_get(role, "clock_skew_leeway") != NULL);
}

void fuzz_one(Arena *arena, Str input)
{
    const Str header = next_part(arena, &input);
    const Str claims = next_part(arena, &input);
    /* A message may quote the role. Only the token is secret. */
    const Json *role = NULL;
    if (has_marker(input) || failed(json_parse(arena, input, NULL, &role)) || role->kind != JSON_OBJECT)
        return;
    const bool is_cel = json_get(role, "cel_program") != NULL;
    Txn *txn = fixture_begin(arena);
    Response response;
    const Str path = is_cel ? STR("auth/jwt/cel/role/a") : STR("auth/jwt/role/a");
    if (!is_accepted(fixture_send(txn, OP_UPDATE, path, role, &response)))
        return;
    CHECK_OK(fixture_send(txn, OP_READ, path, NULL, &response));

    CHECK(!logs_in(txn, is_cel, header)); /* as a whole token, which nobody has signed */
    if (logs_in(txn, is_cel, sign(arena, header, claims)))
        check_admitted(arena, header, claims, role);
}
