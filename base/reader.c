#include "base/reader.h"

#include <utf8proc.h>

#define LONGEST_CODE_POINT 4

bool read_bytes(Str *rest, size_t count, Str *out)
{
    if (rest->len < count)
        return false;
    *out = str_slice(*rest, 0, count);
    *rest = str_from(*rest, count);
    return true;
}

bool read_big_endian(Str *rest, size_t width, uint64_t *out)
{
    Str bytes;
    if (width > sizeof *out || !read_bytes(rest, width, &bytes))
        return false;
    *out = 0;
    for (size_t i = 0; i < bytes.len; i++)
        *out = *out << 8 | (unsigned char)bytes.ptr[i];
    return true;
}

bool read_code_point(Str *rest, uint32_t *out)
{
    const Str start = str_slice(*rest, 0, LONGEST_CODE_POINT);
    utf8proc_int32_t code_point = 0;
    const utf8proc_ssize_t length =
        utf8proc_iterate((const utf8proc_uint8_t *)start.ptr, (utf8proc_ssize_t)start.len, &code_point);
    if (length <= 0)
        return false;
    *out = (uint32_t)code_point;
    *rest = str_from(*rest, (size_t)length);
    return true;
}

bool read_if(Str *rest, char expected)
{
    const bool found = rest->len > 0 && rest->ptr[0] == expected;
    *rest = str_from(*rest, found);
    return found;
}

bool read_prefix(Str *rest, Str expected)
{
    const bool found = str_starts(*rest, expected);
    *rest = str_from(*rest, found ? expected.len : 0);
    return found;
}

Str read_digits(Str *rest)
{
    size_t count = 0;
    while (count < rest->len && rest->ptr[count] >= '0' && rest->ptr[count] <= '9')
        count++;
    const Str digits = str_slice(*rest, 0, count);
    *rest = str_from(*rest, count);
    return digits;
}
