#include "base/str.h"

#include <stdarg.h>
#include <stdio.h>
#include <utf8proc.h>

#include "base/buf.h"
#include "base/reader.h"

static char lower_ascii(char byte)
{
    return (char)(byte >= 'A' && byte <= 'Z' ? byte - 'A' + 'a' : byte);
}

static bool is_space(char byte)
{
    return byte == ' ' || (byte >= '\t' && byte <= '\r');
}

static size_t offset_in(Str text, const char *found)
{
    return found != NULL ? (size_t)(found - text.ptr) : STR_NOT_FOUND;
}

bool str_eq_fold(Str a, Str b)
{
    if (a.len != b.len)
        return false;
    for (size_t i = 0; i < a.len; i++) {
        if (lower_ascii(a.ptr[i]) != lower_ascii(b.ptr[i]))
            return false;
    }
    return true;
}

int str_compare(Str a, Str b)
{
    const size_t shared = a.len < b.len ? a.len : b.len;
    const int order = shared > 0 ? memcmp(a.ptr, b.ptr, shared) : 0;
    return order != 0 ? order : (a.len > b.len) - (a.len < b.len);
}

bool str_starts(Str text, Str prefix)
{
    return text.len >= prefix.len && str_eq(str_slice(text, 0, prefix.len), prefix);
}

bool str_ends(Str text, Str suffix)
{
    return text.len >= suffix.len && str_eq(str_from(text, text.len - suffix.len), suffix);
}

size_t str_find(Str text, Str needle)
{
    if (needle.len == 0)
        return 0;
    return text.len > 0 ? offset_in(text, memmem(text.ptr, text.len, needle.ptr, needle.len)) : STR_NOT_FOUND;
}

size_t str_find_byte(Str text, char byte)
{
    return text.len > 0 ? offset_in(text, memchr(text.ptr, byte, text.len)) : STR_NOT_FOUND;
}

size_t str_find_last_byte(Str text, char byte)
{
    return text.len > 0 ? offset_in(text, memrchr(text.ptr, byte, text.len)) : STR_NOT_FOUND;
}

bool str_has_byte(Str text, char byte)
{
    return str_find_byte(text, byte) != STR_NOT_FOUND;
}

Str str_slice(Str text, size_t from, size_t to)
{
    if (text.len == 0)
        return STR_EMPTY;
    to = to < text.len ? to : text.len;
    from = from < to ? from : to;
    return (Str){text.ptr + from, to - from};
}

Str str_from(Str text, size_t from)
{
    return str_slice(text, from, text.len);
}

Str str_without_prefix(Str text, Str prefix)
{
    return str_starts(text, prefix) ? str_from(text, prefix.len) : text;
}

Str str_without_suffix(Str text, Str suffix)
{
    return str_ends(text, suffix) ? str_slice(text, 0, text.len - suffix.len) : text;
}

Str str_trim(Str text)
{
    while (text.len > 0 && is_space(text.ptr[0]))
        text = str_from(text, 1);
    while (text.len > 0 && is_space(text.ptr[text.len - 1]))
        text.len--;
    return text;
}

Str str_trim_byte(Str text, char byte)
{
    while (text.len > 0 && text.ptr[0] == byte)
        text = str_from(text, 1);
    while (text.len > 0 && text.ptr[text.len - 1] == byte)
        text.len--;
    return text;
}

bool str_cut(Str text, char separator, Str *before, Str *after)
{
    const size_t at = str_find_byte(text, separator);
    *before = str_slice(text, 0, at);
    *after = str_from(text, at == STR_NOT_FOUND ? text.len : at + 1);
    return at != STR_NOT_FOUND;
}

bool str_next(Str *rest, char separator, Str *part)
{
    if (rest->len == 0)
        return false;
    (void)str_cut(*rest, separator, part, rest);
    return true;
}

bool str_to_int(Str text, int64_t *out)
{
    const bool negative = str_starts(text, STR("-"));
    const Str digits = str_from(text, negative || str_starts(text, STR("+")) ? 1 : 0);
    if (digits.len == 0)
        return false;
    int64_t number = 0;
    for (size_t i = 0; i < digits.len; i++) {
        const int digit = digits.ptr[i] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(number, 10, &number) ||
            __builtin_add_overflow(number, negative ? -digit : digit, &number))
            return false;
    }
    *out = number;
    return true;
}

bool str_to_bool(Str text, bool *out)
{
    static const char *const BOOL_NAMES[][2] = {{"0", "1"},        {"f", "t"},        {"F", "T"},
                                                {"false", "true"}, {"FALSE", "TRUE"}, {"False", "True"}};
    for (size_t i = 0; i < COUNT_OF(BOOL_NAMES); i++) {
        if (str_is(text, BOOL_NAMES[i][0]) || str_is(text, BOOL_NAMES[i][1])) {
            *out = str_is(text, BOOL_NAMES[i][1]);
            return true;
        }
    }
    return false;
}

bool str_is_utf8(Str text)
{
    uint32_t code_point = 0;
    while (text.len > 0) {
        if ((unsigned char)text.ptr[0] < 0x80)
            text = (Str){text.ptr + 1, text.len - 1};
        else if (!read_code_point(&text, &code_point))
            return false;
    }
    return true;
}

/* With `*` as the only wildcard, taking the leftmost match of each literal part loses no match. */
bool str_glob(Str pattern, Str text)
{
    Str part;
    if (!str_cut(pattern, '*', &part, &pattern))
        return str_eq(part, text);
    if (!str_starts(text, part))
        return false;
    text = str_from(text, part.len);
    while (str_cut(pattern, '*', &part, &pattern)) {
        const size_t at = str_find(text, part);
        if (at == STR_NOT_FOUND)
            return false;
        text = str_from(text, at + part.len);
    }
    return str_ends(text, part);
}

Str str_copy(Arena *arena, Str text)
{
    return str_concat(arena, text, STR_EMPTY);
}

Str str_concat(Arena *arena, Str a, Str b)
{
    INVARIANT(str_is_valid(a) && str_is_valid(b));
    char *joined = arena_alloc_raw(arena, a.len + b.len + 1);
    if (joined == NULL)
        return STR_EMPTY;
    if (a.len > 0)
        memcpy(joined, a.ptr, a.len);
    if (b.len > 0)
        memcpy(joined + a.len, b.ptr, b.len);
    joined[a.len + b.len] = '\0';
    return (Str){joined, a.len + b.len};
}

Str str_format(Arena *arena, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const Str text = str_vformat(arena, format, arguments);
    va_end(arguments);
    return text;
}

Str str_vformat(Arena *arena, const char *format, va_list arguments)
{
    char usual[256];
    va_list again;
    va_copy(again, arguments);
    const int length = vsnprintf(usual, sizeof usual, format, again);
    va_end(again);

    char *text = arena_alloc(arena, length >= 0 ? (size_t)length + 1 : SIZE_MAX, 1);
    if (text != NULL && (size_t)length < sizeof usual)
        memcpy(text, usual, (size_t)length);
    else if (text != NULL)
        (void)vsnprintf(text, (size_t)length + 1, format, arguments);
    explicit_bzero(usual, sizeof usual);
    return text != NULL ? (Str){text, (size_t)length} : STR_EMPTY;
}

Str str_lower(Arena *arena, Str text)
{
    size_t same = 0;
    while (same < text.len && (unsigned char)text.ptr[same] < 0x80 && lower_ascii(text.ptr[same]) == text.ptr[same])
        same++;
    if (same == text.len)
        return text;

    Buf lower = buf_new(arena);
    for (Str rest = text, stray; rest.len > 0;) {
        uint32_t code_point = 0;
        if (read_code_point(&rest, &code_point))
            buf_add_code_point(&lower, (uint32_t)utf8proc_tolower((utf8proc_int32_t)code_point));
        else if (read_bytes(&rest, 1, &stray))
            buf_add(&lower, stray);
    }
    return str_eq(buf_str(&lower), text) ? text : buf_str(&lower);
}
