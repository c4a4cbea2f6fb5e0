/* A growing run of bytes in an arena. If the arena fails, additions are dropped. */
#pragma once

#include "base/str.h"

typedef struct {
    Arena *arena;
    char *ptr;
    size_t len;
    size_t capacity;
} Buf;

static inline Buf buf_new(Arena *arena)
{
    return (Buf){.arena = arena};
}

/* Makes room for `more` bytes and a NUL. */
MUST_USE bool buf_reserve(Buf *buf, size_t more);

/* Lengthens the buffer and returns the new bytes for the caller to fill, or NULL. */
MUST_USE char *buf_extend(Buf *buf, size_t more);

void buf_add(Buf *buf, Str bytes);
void buf_add_byte(Buf *buf, char byte);
void buf_add_int(Buf *buf, int64_t number);
/* The low `width` bytes of the number, most significant first. */
void buf_add_big_endian(Buf *buf, uint64_t number, size_t width);
/* The code point as UTF-8; U+FFFD for a surrogate or one out of range. */
void buf_add_code_point(Buf *buf, uint32_t code_point);
void buf_format(Buf *buf, const char *format, ...) PRINTF_LIKE(2, 3);

/* What has been added so far, followed by a NUL that `len` leaves out. */
Str buf_str(const Buf *buf);
