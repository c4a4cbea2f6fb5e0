/* The bounded reader that formats are parsed with. Each call takes bytes off the front of `rest`, or returns
 * false and leaves it alone. */
#pragma once

#include "base/str.h"

MUST_USE bool read_bytes(Str *rest, size_t count, Str *out);

/* An unsigned number of `width` bytes, at most 8, most significant first. */
MUST_USE bool read_big_endian(Str *rest, size_t width, uint64_t *out);

/* One code point of well-formed UTF-8. */
MUST_USE bool read_code_point(Str *rest, uint32_t *out);

/* One byte, if it is `expected`. */
bool read_if(Str *rest, char expected);

/* The same for several. */
bool read_prefix(Str *rest, Str expected);

/* All the decimal digits that come next, which may be none. */
Str read_digits(Str *rest);
