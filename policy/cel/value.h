/* Making and describing values. */
#pragma once

#include "policy/cel/cel.h"

/* The range of a timestamp. */
#define CEL_FIRST_SECOND INT64_C(-62135596800) /* 0001-01-01T00:00:00Z */
#define CEL_LAST_SECOND INT64_C(253402300799)  /* 9999-12-31T23:59:59Z */

static inline CelValue cel_uint(uint64_t natural)
{
    return (CelValue){.kind = CEL_UINT, .natural = natural};
}

static inline CelValue cel_double(double real)
{
    return (CelValue){.kind = CEL_DOUBLE, .real = real};
}

static inline CelValue cel_bytes(Str bytes)
{
    return (CelValue){.kind = CEL_BYTES, .text = bytes};
}

static inline CelValue cel_duration(Duration duration)
{
    return (CelValue){.kind = CEL_DURATION, .duration = duration};
}

static inline CelValue cel_list(const CelValue *items, size_t count)
{
    return (CelValue){.kind = CEL_LIST, .list = {items, count}};
}

static inline CelValue cel_map(const CelEntry *entries, size_t count)
{
    return (CelValue){.kind = CEL_MAP, .map = {entries, count}};
}

/* An optional that borrows `*value`, or none for NULL. */
static inline CelValue cel_optional(const CelValue *value)
{
    return (CelValue){.kind = CEL_OPTIONAL, .optional = value};
}

static inline bool cel_is_number(CelKind kind)
{
    return kind == CEL_INT || kind == CEL_UINT || kind == CEL_DOUBLE;
}

static inline double cel_as_double(const CelValue *number)
{
    if (number->kind == CEL_DOUBLE)
        return number->real;
    return number->kind == CEL_INT ? (double)number->integer : (double)number->natural;
}

static inline bool cel_may_be_key(CelKind kind)
{
    return kind == CEL_STRING || kind == CEL_INT || kind == CEL_UINT || kind == CEL_BOOL;
}

/* Whether `<` takes values of this kind. */
static inline bool cel_is_ordered(CelKind kind)
{
    return cel_is_number(kind) || kind == CEL_BOOL || kind == CEL_STRING || kind == CEL_BYTES ||
           kind == CEL_TIMESTAMP || kind == CEL_DURATION;
}

/* Whether null may stand for a value of this kind. */
static inline bool cel_is_nullable(CelKind kind)
{
    return kind == CEL_MESSAGE || kind == CEL_TIMESTAMP || kind == CEL_DURATION;
}

/* Whether it is its type's default: null, false, 0, or empty. */
bool cel_is_zero(CelValue value);

const char *cel_kind_name(CelKind kind);
/* Whether the name is that of a type of the language itself. */
bool cel_is_builtin_type(Str name);

size_t cel_count_code_points(Str text);

/* Whether the byte is the first of a code point in UTF-8. */
static inline bool cel_starts_code_point(char byte)
{
    return ((unsigned char)byte & 0xC0) != 0x80;
}

/* The offset of the code point after the one at `offset`; past the end for the end. */
static inline size_t cel_next_offset(Str text, size_t offset)
{
    do
        offset++;
    while (offset < text.len && !cel_starts_code_point(text.ptr[offset]));
    return offset;
}
