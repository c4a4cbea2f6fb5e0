#include "base/buf.h"

#include <utf8proc.h>

#include "base/asan_poison.h"

#define MIN_CAPACITY 48
#define REPLACEMENT_CHARACTER 0xFFFD

/* There is always room for the NUL. */
static bool buf_is_valid(const Buf *buf)
{
    return buf->ptr != NULL ? buf->len < buf->capacity : buf->len == 0 && buf->capacity == 0;
}

bool buf_reserve(Buf *buf, size_t more)
{
    INVARIANT(buf_is_valid(buf));
    if (more < buf->capacity - buf->len)
        return true;
    size_t capacity = 0;
    if (__builtin_add_overflow(buf->len + 1, more, &capacity))
        capacity = SIZE_MAX;
    capacity = capacity < buf->capacity * 2 ? buf->capacity * 2 : capacity;
    capacity = capacity < MIN_CAPACITY ? MIN_CAPACITY : capacity;

    char *larger = arena_alloc(buf->arena, capacity, 1);
    if (larger == NULL)
        return false;
    if (buf->len > 0)
        memcpy(larger, buf->ptr, buf->len);
    ASAN_POISON_MEMORY_REGION(larger + buf->len + 1, capacity - buf->len - 1);
    buf->ptr = larger;
    buf->capacity = capacity;
    return true;
}

char *buf_extend(Buf *buf, size_t more)
{
    if (!buf_reserve(buf, more))
        return NULL;
    ASAN_UNPOISON_MEMORY_REGION(buf->ptr + buf->len, more + 1);
    buf->len += more;
    return buf->ptr + buf->len - more;
}

void buf_add(Buf *buf, Str bytes)
{
    INVARIANT(str_is_valid(bytes));
    char *place = bytes.len > 0 ? buf_extend(buf, bytes.len) : NULL;
    if (place != NULL)
        memcpy(place, bytes.ptr, bytes.len);
}

void buf_add_byte(Buf *buf, char byte)
{
    char *place = buf_extend(buf, 1);
    if (place != NULL)
        *place = byte;
}

void buf_add_int(Buf *buf, int64_t number)
{
    char digits[sizeof "-9223372036854775808"];
    size_t start = sizeof digits;
    uint64_t magnitude = number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
    do {
        digits[--start] = (char)('0' + magnitude % 10);
        magnitude /= 10;
    } while (magnitude > 0);
    if (number < 0)
        digits[--start] = '-';
    buf_add(buf, (Str){digits + start, sizeof digits - start});
}

void buf_add_big_endian(Buf *buf, uint64_t number, size_t width)
{
    char *place = buf_extend(buf, width);
    for (size_t i = width; place != NULL && i > 0; i--, number >>= 8)
        place[i - 1] = (char)(number & 0xff);
}

void buf_add_code_point(Buf *buf, uint32_t code_point)
{
    if (code_point > INT32_MAX || !utf8proc_codepoint_valid((utf8proc_int32_t)code_point))
        code_point = REPLACEMENT_CHARACTER;
    utf8proc_uint8_t bytes[4];
    buf_add(buf, str_bytes(bytes, (size_t)utf8proc_encode_char((utf8proc_int32_t)code_point, bytes)));
}

void buf_format(Buf *buf, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    buf_add(buf, str_vformat(buf->arena, format, arguments));
    va_end(arguments);
}

Str buf_str(const Buf *buf)
{
    INVARIANT(buf_is_valid(buf));
    if (buf->ptr == NULL)
        return STR_EMPTY;
    buf->ptr[buf->len] = '\0';
    return (Str){buf->ptr, buf->len};
}
