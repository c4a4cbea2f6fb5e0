#include <criterion/criterion.h>

#include "auth/token/envelope.h"
#include "auth/token/token_format.h"
#include "base/encoding.h"

#define RANDOM "0123456789abcdefghijklmn"
#define LONG_ID "00112233445566778899aabbccddeeff"
#define INNER "hvs." RANDOM ".Ab3dE9"

static bool is_at_home_in(Arena *arena, Str text, const char *id)
{
    return str_is(namespace_id_format(arena, token_home(arena, text)), id);
}

Test(token_format, a_suffix_names_a_namespace_only_after_a_token_an_accessor_or_a_lease_id)
{
    static const char *const CASES[][2] = {
        {"s." RANDOM ".Ab3dE9", "Ab3dE9"},
        {RANDOM ".Ab3dE9", "Ab3dE9"},
        {"db/creds/app/" RANDOM ".Ab3dE9", "Ab3dE9"},
        {"b.AQ-_.Ab3dE9", "Ab3dE9"},
        {"s." RANDOM "." LONG_ID, LONG_ID},
        {"s." RANDOM, "root"},
        {"s." RANDOM ".Ab3dE", "root"},
        {"s." RANDOM ".Ab3d-9", "root"},
        {"s." RANDOM ".41623364453900000000000000000000", "root"}, /* Ab3dE9 in hex */
        {"db/creds/app.server", "root"},
        {"db/creds/the-long-name-of-a-role-for-an-app.server", "root"},
        {".Ab3dE9", "root"},
    };
    SCOPED(arena_free) Arena *arena = arena_new(0);
    for (size_t i = 0; i < COUNT_OF(CASES); i++)
        cr_expect(is_at_home_in(arena, str_of(CASES[i][0]), CASES[i][1]), "%s", CASES[i][0]);
}

static Str envelope_under(Arena *arena, Str key)
{
    const Str content = STR("\x0a\x23" INNER "\x90\x03\x07");
    uint8_t hmac[SHA256_SIZE];
    cr_assert(!failed(hmac_sha256(key, content, hmac)));
    Buf bytes = buf_new(arena);
    buf_add(&bytes, STR("\x08\x01\x12\x20"));
    buf_add(&bytes, str_bytes(hmac, sizeof hmac));
    buf_add_byte(&bytes, '\x1a');
    buf_add_byte(&bytes, (char)content.len);
    buf_add(&bytes, content);
    return str_concat(arena, STR("hvs."), base64_encode(arena, buf_str(&bytes), BASE64_URL_UNPADDED));
}

static bool accepts(Arena *arena, Str text, Str key)
{
    TokenEnvelope envelope;
    bool is_signed = false;
    if (token_envelope_parse(arena, text, &envelope))
        cr_assert(!failed(token_envelope_verify(&envelope, key, &is_signed)));
    return is_signed;
}

Test(token_format, no_other_key_and_no_change_leaves_an_envelope_valid)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    const Str text = envelope_under(arena, STR("key"));
    cr_assert(accepts(arena, text, STR("key")) && is_at_home_in(arena, text, "Ab3dE9"));
    cr_expect_not(accepts(arena, text, STR("other")));
    cr_expect_not(accepts(arena, envelope_under(arena, STR_EMPTY), STR_EMPTY));
    cr_expect_not(accepts(arena, str_concat(arena, text, STR("AAAA")), STR("key")));
    for (size_t i = 0; i < text.len; i++) {
        const Str changed = str_copy(arena, text);
        ((char *)changed.ptr)[i] ^= 1;
        cr_assert_not(accepts(arena, changed, STR("key")), "byte %zu", i);
        cr_assert_not(accepts(arena, str_slice(text, 0, i), STR("key")));
    }
}
