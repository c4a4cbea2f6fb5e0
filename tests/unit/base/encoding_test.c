/* The decoders against plain statements of what they accept, which is what Go's accept. */
#include "base/encoding.h"

#include <ctype.h>

#include "base/buf.h"
#include "tests/unit/checks.h"

#define ROUNDS 20000

static bool reference_base64(Arena *arena, Str text, Base64Form form, Str *out)
{
    const bool is_url = form == BASE64_URL || form == BASE64_URL_UNPADDED;
    const Str alphabet = str_concat(arena, STR("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"),
                                    is_url ? STR("-_") : STR("+/"));
    Buf digits = buf_new(arena);
    for (size_t i = 0; i < text.len; i++) {
        if (form != BASE64_STANDARD || (text.ptr[i] != '\n' && text.ptr[i] != '\r'))
            buf_add_byte(&digits, text.ptr[i]);
    }
    text = buf_str(&digits);
    if (form == BASE64_STANDARD || form == BASE64_URL) {
        if (text.len % 4 != 0)
            return false;
        text = str_without_suffix(str_without_suffix(text, STR("=")), STR("="));
    }
    Buf bytes = buf_new(arena);
    size_t bits = 0;
    size_t bit_count = 0;
    for (size_t i = 0; i < text.len; i++) {
        const size_t value = str_find_byte(alphabet, text.ptr[i]);
        if (value == STR_NOT_FOUND)
            return false;
        bits = bits << 6 | value;
        bit_count += 6;
        if (bit_count >= 8) {
            bit_count -= 8;
            buf_add_byte(&bytes, (char)(bits >> bit_count));
        }
    }
    *out = buf_str(&bytes);
    return text.len % 4 != 1;
}

static bool reference_hex(Arena *arena, Str text, Str *out)
{
    Buf bytes = buf_new(arena);
    for (size_t i = 0; i + 1 < text.len; i += 2) {
        if (!isxdigit((uint8_t)text.ptr[i]) || !isxdigit((uint8_t)text.ptr[i + 1]))
            return false;
        buf_add_byte(&bytes, (char)strtol(str_copy(arena, str_slice(text, i, i + 2)).ptr, NULL, 16));
    }
    *out = buf_str(&bytes);
    return text.len % 2 == 0;
}

static Str draw_bytes(Arena *arena, uint64_t *seed)
{
    Buf bytes = buf_new(arena);
    for (size_t left = draw(seed, 14); left > 0; left--)
        buf_add_byte(&bytes, (char)draw(seed, 256));
    return buf_str(&bytes);
}

/* Up to two characters are inserted, replaced or removed. */
static Str damaged(Arena *arena, uint64_t *seed, Str text)
{
    const Str likely = STR("=\n\r +/-_ABFGfgz09\0");
    for (size_t left = draw(seed, 3); left > 0; left--) {
        const char byte = (char)(draw(seed, 2) == 0 ? (char)draw(seed, 256) : likely.ptr[draw(seed, likely.len)]);
        const size_t at = draw(seed, text.len + 1);
        const Str head = str_concat(arena, str_slice(text, 0, at), str_bytes(&byte, draw(seed, 4) > 0));
        text = str_concat(arena, head, str_from(text, at + draw(seed, 2)));
    }
    return text;
}

Test(encoding, both_kinds_of_base64_write_the_same_and_accept_what_the_reference_does)
{
    uint64_t seed = 1;
    size_t accepted = 0;
    for (size_t round = 0; round < ROUNDS; round++) {
        SCOPED(arena_free) Arena *arena = test_arena();
        const Base64Form form = round % 4;
        const Str bytes = draw_bytes(arena, &seed);
        const Str encoded = base64_encode(arena, bytes, form);
        Str expected;
        Str safe;
        Str fast;
        bool agrees = str_is(base64_encode_vartime(arena, bytes, form), encoded.ptr) &&
                      reference_base64(arena, encoded, form, &expected) && str_eq(expected, bytes);
        const Str text = damaged(arena, &seed, encoded);
        const bool is_valid = reference_base64(arena, text, form, &expected);
        agrees = agrees && base64_decode(arena, text, form, &safe) == is_valid &&
                 base64_decode_vartime(arena, text, form, &fast) == is_valid &&
                 (!is_valid || (str_eq(safe, expected) && str_eq(fast, expected) && safe.ptr[safe.len] == '\0'));
        if (!agrees)
            cr_assert_fail("form %d, text %s", form, url_encode(arena, text).ptr);
        accepted += is_valid;
    }
    cr_assert(accepted > ROUNDS / 4 && accepted < ROUNDS * 3 / 4);
}

Test(encoding, hex_accepts_what_the_reference_does)
{
    uint64_t seed = 2;
    size_t accepted = 0;
    for (size_t round = 0; round < ROUNDS; round++) {
        SCOPED(arena_free) Arena *arena = test_arena();
        const Str bytes = draw_bytes(arena, &seed);
        const Str encoded = hex_encode(arena, bytes);
        Str expected;
        Str decoded;
        bool agrees = reference_hex(arena, encoded, &expected) && str_eq(expected, bytes) &&
                      str_eq(str_lower(arena, encoded), encoded);
        const Str text = damaged(arena, &seed, encoded);
        const bool is_valid = reference_hex(arena, text, &expected);
        agrees = agrees && hex_decode(arena, text, &decoded) == is_valid &&
                 (!is_valid || (str_eq(decoded, expected) && decoded.ptr[decoded.len] == '\0'));
        if (!agrees)
            cr_assert_fail("text %s", url_encode(arena, text).ptr);
        accepted += is_valid;
    }
    cr_assert(accepted > ROUNDS / 4 && accepted < ROUNDS * 3 / 4);
}
