/* Numbers to and from text, as CEL writes them. */
#pragma once

#include <limits.h>

#include "base/buf.h"

/* One digit or more in a base up to 16, and nothing else. False on overflow. */
MUST_USE bool cel_parse_digits(Str digits, unsigned base, uint64_t *out);

/* A decimal number, "Infinity" or "NaN". False if it is too large for a double. */
MUST_USE bool cel_parse_double(Arena *arena, Str text, double *out);

/* Adds the fewest digits that read back as the finite `number`. They get an exponent unless the power of ten is at
 * least `plain_from` and less than `plain_below`. */
void cel_write_double(Buf *out, double number, int plain_from, int plain_below);
#define NO_EXPONENT INT_MIN, INT_MAX

/* What reading or writing a double costs a run. */
#define DOUBLE_STEPS 50
