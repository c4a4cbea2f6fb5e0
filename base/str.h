/* Bytes as pointer and length. A Str owns nothing, may hold NUL, and need not end in one. */
#pragma once

#include <stdarg.h>
#include <stdint.h>
#include <string.h>

#include "base/arena.h"
#include "base/invariant.h"

typedef struct {
    const char *ptr;
    size_t len;
} Str;

#define STR_INIT(literal)               \
    {                                   \
        "" literal, sizeof(literal) - 1 \
    }
#define STR(literal) ((Str)STR_INIT(literal))
#define STR_EMPTY STR("")
/* The two arguments of a "%.*s". */
#define STR_ARG(text) (int)(text).len, ((text).len > 0 ? (text).ptr : "")
#define STR_NOT_FOUND SIZE_MAX

/* A length past PTRDIFF_MAX is one that has gone below zero. */
static inline bool str_is_valid(Str text)
{
    return text.len <= PTRDIFF_MAX && (text.ptr != NULL || text.len == 0);
}

static inline Str str_bytes(const void *bytes, size_t len)
{
    return (Str){bytes, len};
}

/* NULL gives the empty string. */
static inline Str str_of(const char *text)
{
    return text != NULL ? (Str){text, strlen(text)} : STR_EMPTY;
}

/* The bytes for a library: never NULL, which some take to mean something other than "no bytes". */
static inline const uint8_t *str_data(Str text)
{
    INVARIANT(str_is_valid(text));
    return (const uint8_t *)(text.len > 0 ? text.ptr : "");
}

/* Not in constant time: compare secrets with crypto_equal. */
static inline bool str_eq(Str a, Str b)
{
    return a.len == b.len && (a.len == 0 || memcmp(a.ptr, b.ptr, a.len) == 0);
}

static inline bool str_is(Str text, const char *other)
{
    return str_eq(text, str_of(other));
}

/* Equality that ignores the case of ASCII letters. */
bool str_eq_fold(Str a, Str b);
/* Byte order, as memcmp gives it; a prefix sorts first. */
int str_compare(Str a, Str b);
bool str_starts(Str text, Str prefix);
bool str_ends(Str text, Str suffix);

/* An offset, or STR_NOT_FOUND. */
size_t str_find(Str text, Str needle);
size_t str_find_byte(Str text, char byte);
size_t str_find_last_byte(Str text, char byte);
bool str_has_byte(Str text, char byte);

/* Parts of `text`. Offsets past the end are cut to it. */
Str str_slice(Str text, size_t from, size_t to);
Str str_from(Str text, size_t from);
Str str_without_prefix(Str text, Str prefix);
Str str_without_suffix(Str text, Str suffix);
/* Without ASCII white space, or without `byte`, at either end. */
Str str_trim(Str text);
Str str_trim_byte(Str text, char byte);

/* Splits at the first `separator`. Without one it returns false, `before` is all and `after` is empty. */
bool str_cut(Str text, char separator, Str *before, Str *after);

/* Takes the next part off `rest`; false once `rest` is empty, so a final separator yields no empty part. */
bool str_next(Str *rest, char separator, Str *part);

/* Whole decimal numbers with an optional sign; false on anything else or on overflow. */
MUST_USE bool str_to_int(Str text, int64_t *out);
/* Go's forms: 1, t, T, true, TRUE, True and their opposites. */
MUST_USE bool str_to_bool(Str text, bool *out);

bool str_is_utf8(Str text);

/* Whether `text` matches `pattern`, in which `*` stands for any bytes. Never backtracks. */
bool str_glob(Str pattern, Str text);

/* New strings in the arena, each followed by a NUL that `len` leaves out. Empty if the arena fails. */
Str str_copy(Arena *arena, Str text);
Str str_concat(Arena *arena, Str a, Str b);
Str str_format(Arena *arena, const char *format, ...) PRINTF_LIKE(2, 3);
Str str_vformat(Arena *arena, const char *format, va_list arguments) PRINTF_LIKE(2, 0);
/* Lower case by Unicode's simple mapping. Returns `text` itself when nothing changes. */
Str str_lower(Arena *arena, Str text);
