/* An issuer's keys: a JWK set, or a key or certificate in PEM. */
#include "auth/jwt/signature.h"
#include "tests/fuzz/fuzz.h"

MUTATE_AS_JSON

/* No key that is accepted may verify a signature that nobody made. */
static void check_keys(Arena *arena, const KeySet *keys)
{
    static const struct {
        const char *algorithm;
        int size;
    } SIGNATURES[] = {
        [KEY_RSA] = {"RS256", 128},  [KEY_P256] = {"ES256", 64},    [KEY_P384] = {"ES384", 96},
        [KEY_P521] = {"ES512", 132}, [KEY_ED25519] = {"EdDSA", 64},
    };
    CHECK(keys->count <= KEY_SET_MAX_KEYS);
    for (const PublicKey *key = keys->keys; key < keys->keys + keys->count && key < keys->keys + 2; key++) {
        /* For EdDSA this is the neutral point and a scalar of 0, which a key of small order takes for any message. */
        char *forged = arena_alloc(arena, (size_t)SIGNATURES[key->kind].size, 1);
        CHECK(forged != NULL);
        forged[0] = 1;
        CHECK(!signature_verify(signature_algorithm(str_of(SIGNATURES[key->kind].algorithm)), key, STR("a.b"),
                                str_bytes(forged, (size_t)SIGNATURES[key->kind].size)));
    }
}

void fuzz_one(Arena *arena, Str input)
{
    SCOPED(key_set_release) KeySet *keys = NULL;
    const Json *document = NULL;
    const bool is_json = !failed(json_parse(arena, input, NULL, &document));
    if (is_accepted_discreetly(is_json ? key_set_from_jwks(document, &keys)
                                       : key_set_from_pems((StrList){&input, 1, 1}, &keys)))
        check_keys(arena, keys);
}
