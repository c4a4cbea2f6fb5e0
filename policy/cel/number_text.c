#include "policy/cel/number_text.h"

#include <ctype.h>
#include <errno.h>
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/encoding.h"

bool cel_parse_digits(Str digits, unsigned base, uint64_t *out)
{
    *out = 0;
    for (size_t i = 0; i < digits.len; i++) {
        const int digit = hex_digit(digits.ptr[i]);
        if (digit < 0 || (unsigned)digit >= base || __builtin_mul_overflow(*out, base, out) ||
            __builtin_add_overflow(*out, digit, out))
            return false;
    }
    return digits.len > 0;
}

bool cel_parse_double(Arena *arena, Str text, double *out)
{
    /* strtod would also take leading space, hex and "nan(...)". */
    if (text.len == 0 || isspace((unsigned char)text.ptr[0]) || str_has_byte(text, 'x') || str_has_byte(text, 'X') ||
        str_has_byte(text, '('))
        return false;
    const Str terminated = str_copy(arena, text);
    char *end;
    errno = 0;
    *out = strtod(terminated.ptr, &end);
    return (size_t)(end - terminated.ptr) == text.len && !(errno == ERANGE && isinf(*out));
}

/* The significant digits of a number that is not negative. Returns the power of ten of the first. */
static int shortest_digits(double number, char digits[static 32])
{
    /* Any decimal of DBL_DIG digits survives the round trip, unless it is subnormal. */
    for (int count = isnormal(number) ? DBL_DIG : 1; count <= DBL_DECIMAL_DIG; count++) {
        (void)snprintf(digits, 32, "%#.*e", count - 1, number);
        if (strtod(digits, NULL) == number)
            break;
    }
    char *end = strchr(digits, 'e');
    const int exponent = (int)strtol(end + 1, NULL, 10);
    while (end[-1] == '0')
        end--;
    *end = '\0';
    memmove(digits + 1, digits + 2, (size_t)(end - digits) - 1); /* over the point */
    return exponent;
}

static void add_zeroes(Buf *out, int count)
{
    for (int i = 0; i < count; i++)
        buf_add_byte(out, '0');
}

void cel_write_double(Buf *out, double number, int plain_from, int plain_below)
{
    if (signbit(number))
        buf_add_byte(out, '-');
    char buffer[32];
    const int exponent = shortest_digits(fabs(number), buffer);
    const Str digits = str_of(buffer);

    if (exponent < plain_from || exponent >= plain_below) {
        buf_format(out, "%c%s%se%+03d", buffer[0], digits.len > 1 ? "." : "", buffer + 1, exponent);
    } else if (exponent < 0) {
        buf_add(out, STR("0."));
        add_zeroes(out, -exponent - 1);
        buf_add(out, digits);
    } else {
        const size_t whole = (size_t)exponent + 1;
        buf_add(out, str_slice(digits, 0, whole));
        add_zeroes(out, (int)whole - (int)digits.len);
        if (digits.len > whole)
            buf_format(out, ".%s", buffer + whole);
    }
}
