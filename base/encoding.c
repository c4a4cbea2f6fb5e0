#include "base/encoding.h"

#include <ctype.h>
#include <sodium.h>

#include "base/buf.h"

#define NOT_BASE64 0xff

static const char STANDARD_DIGITS[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
static const char URL_DIGITS[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
static uint8_t standard_values[256];
static uint8_t url_values[256];

__attribute__((constructor)) static void invert_digits(void)
{
    memset(standard_values, NOT_BASE64, sizeof standard_values);
    memset(url_values, NOT_BASE64, sizeof url_values);
    for (uint8_t value = 0; value < 64; value++) {
        standard_values[(uint8_t)STANDARD_DIGITS[value]] = value;
        url_values[(uint8_t)URL_DIGITS[value]] = value;
    }
}

static bool is_url(Base64Form form)
{
    return form == BASE64_URL || form == BASE64_URL_UNPADDED;
}

static bool is_padded(Base64Form form)
{
    return form == BASE64_STANDARD || form == BASE64_URL;
}

static int unpadded_variant(Base64Form form)
{
    return is_url(form) ? sodium_base64_VARIANT_URLSAFE_NO_PADDING : sodium_base64_VARIANT_ORIGINAL_NO_PADDING;
}

static Str with_padding(char *text, size_t length, Base64Form form)
{
    while (is_padded(form) && length % 4 != 0)
        text[length++] = '=';
    return (Str){text, length};
}

Str base64_encode(Arena *arena, Str bytes, Base64Form form)
{
    char *text = arena_alloc(arena, bytes.len / 3 + 2, 4);
    if (text == NULL)
        return STR_EMPTY;
    const size_t size = sodium_base64_encoded_len(bytes.len, unpadded_variant(form));
    sodium_bin2base64(text, size, str_data(bytes), bytes.len, unpadded_variant(form));
    return with_padding(text, size - 1, form);
}

Str base64_encode_vartime(Arena *arena, Str bytes, Base64Form form)
{
    const char *digits = is_url(form) ? URL_DIGITS : STANDARD_DIGITS;
    char *text = arena_alloc(arena, bytes.len / 3 + 2, 4);
    if (text == NULL)
        return STR_EMPTY;
    size_t length = 0;
    for (size_t at = 0; at < bytes.len; at += 3) {
        const size_t count = bytes.len - at < 3 ? bytes.len - at : 3;
        uint32_t group = 0;
        for (size_t i = 0; i < count; i++)
            group |= (uint32_t)(uint8_t)bytes.ptr[at + i] << (16 - 8 * i);
        for (size_t i = 0; i <= count; i++)
            text[length++] = digits[group >> (18 - 6 * i) & 63];
    }
    return with_padding(text, length, form);
}

static Str without_line_breaks(Arena *arena, Str text)
{
    if (!str_has_byte(text, '\n') && !str_has_byte(text, '\r'))
        return text;
    Buf kept = buf_new(arena);
    for (size_t i = 0; i < text.len; i++) {
        if (text.ptr[i] != '\n' && text.ptr[i] != '\r')
            buf_add_byte(&kept, text.ptr[i]);
    }
    return buf_str(&kept);
}

/* Decodes `groups` groups of four digits into three bytes each. False if any character is not a digit. */
typedef bool (*GroupDecoder)(const char *digits, size_t groups, Base64Form form, char *out);

static bool decode_in_constant_time(const char *digits, size_t groups, Base64Form form, char *out)
{
    /* libsodium 1.0.18 takes every byte above 127 for the last digit. */
    uint8_t all_bits = 0;
    for (size_t i = 0; i < 4 * groups; i++)
        all_bits |= (uint8_t)digits[i];
    return all_bits < 0x80 && sodium_base642bin((uint8_t *)out, 3 * groups, digits, 4 * groups, NULL, NULL, NULL,
                                                unpadded_variant(form)) == 0;
}

static bool decode_by_table(const char *digits, size_t groups, Base64Form form, char *out)
{
    const uint8_t *values = is_url(form) ? url_values : standard_values;
    uint32_t all_bits = 0;
    for (size_t i = 0; i < groups; i++, digits += 4, out += 3) {
        const uint32_t a = values[(uint8_t)digits[0]];
        const uint32_t b = values[(uint8_t)digits[1]];
        const uint32_t c = values[(uint8_t)digits[2]];
        const uint32_t d = values[(uint8_t)digits[3]];
        const uint32_t group = a << 18 | b << 12 | c << 6 | d;
        out[0] = (char)(group >> 16);
        out[1] = (char)(group >> 8);
        out[2] = (char)group;
        all_bits |= a | b | c | d;
    }
    return all_bits < 64;
}

static inline bool decode_base64(Arena *arena, Str text, Base64Form form, GroupDecoder decode, Str *out)
{
    if (form == BASE64_STANDARD)
        text = without_line_breaks(arena, text);
    if (is_padded(form)) {
        if (text.len % 4 != 0)
            return false;
        text = str_without_suffix(str_without_suffix(text, STR("=")), STR("="));
    }
    const size_t groups = text.len / 4;
    const size_t spare = text.len % 4;
    char *bytes = spare != 1 ? arena_alloc_raw(arena, 3 * (groups + 1)) : NULL;
    if (bytes == NULL || !decode((const char *)str_data(text), groups, form, bytes))
        return false;

    size_t length = 3 * groups;
    if (spare > 0) {
        /* Filled up to a whole group, since Go ignores the last digit's unused bits and libsodium would refuse them. */
        char last[4] = {'A', 'A', 'A', 'A'};
        memcpy(last, text.ptr + 4 * groups, spare);
        if (!decode(last, 1, form, bytes + length))
            return false;
        length += spare - 1;
    }
    bytes[length] = '\0';
    *out = (Str){bytes, length};
    return true;
}

bool base64_decode(Arena *arena, Str text, Base64Form form, Str *out)
{
    return decode_base64(arena, text, form, decode_in_constant_time, out);
}

bool base64_decode_vartime(Arena *arena, Str text, Base64Form form, Str *out)
{
    return decode_base64(arena, text, form, decode_by_table, out);
}

/* Writes a NUL after the digits, and returns its place. */
static char *write_hex(char *out, const uint8_t *bytes, size_t count)
{
    return sodium_bin2hex(out, 2 * count + 1, bytes, count) + 2 * count;
}

Str hex_encode(Arena *arena, Str bytes)
{
    char *text = arena_alloc(arena, bytes.len + 1, 2);
    if (text == NULL)
        return STR_EMPTY;
    write_hex(text, str_data(bytes), bytes.len);
    return (Str){text, bytes.len * 2};
}

int hex_digit(char digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    if (digit >= 'a' && digit <= 'f')
        return digit - 'a' + 10;
    return digit >= 'A' && digit <= 'F' ? digit - 'A' + 10 : -1;
}

/* The byte that the first two characters encode, or -1. */
static int hex_byte(Str text)
{
    if (text.len < 2)
        return -1;
    const int high = hex_digit(text.ptr[0]);
    const int low = hex_digit(text.ptr[1]);
    return high >= 0 && low >= 0 ? high << 4 | low : -1;
}

bool hex_decode(Arena *arena, Str text, Str *out)
{
    const size_t length = text.len / 2;
    uint8_t *bytes = text.len % 2 == 0 ? arena_alloc(arena, length + 1, 1) : NULL;
    if (bytes == NULL || sodium_hex2bin(bytes, length, (const char *)str_data(text), text.len, NULL, NULL, NULL) != 0)
        return false;
    *out = str_bytes(bytes, length);
    return true;
}

Str uuid_format(Arena *arena, const uint8_t bytes[static 16])
{
    static const size_t GROUPS[] = {4, 2, 2, 2, 6};
    char *text = arena_alloc(arena, sizeof "00000000-0000-0000-0000-000000000000", 1);
    if (text == NULL)
        return STR_EMPTY;
    char *end = text;
    for (size_t i = 0, at = 0; i < COUNT_OF(GROUPS); at += GROUPS[i++]) {
        if (i > 0)
            *end++ = '-';
        end = write_hex(end, bytes + at, GROUPS[i]);
    }
    return (Str){text, (size_t)(end - text)};
}

Str url_encode(Arena *arena, Str text)
{
    Buf escaped = buf_new(arena);
    for (size_t at = 0; at < text.len; at++) {
        if (isalnum((uint8_t)text.ptr[at]) || str_has_byte(STR("-._~"), text.ptr[at]))
            buf_add_byte(&escaped, text.ptr[at]);
        else
            buf_format(&escaped, "%%%02X", (uint8_t)text.ptr[at]);
    }
    return buf_str(&escaped);
}

bool url_decode(Arena *arena, Str text, bool plus_is_space, Str *out)
{
    char *plain = arena_alloc(arena, text.len + 1, 1);
    if (plain == NULL)
        return false;
    size_t length = 0;
    for (size_t at = 0; at < text.len; at++) {
        int byte = plus_is_space && text.ptr[at] == '+' ? ' ' : (uint8_t)text.ptr[at];
        if (byte == '%') {
            byte = hex_byte(str_from(text, at + 1));
            at += 2;
        }
        if (byte < 0)
            return false;
        plain[length++] = (char)byte;
    }
    *out = (Str){plain, length};
    return true;
}
