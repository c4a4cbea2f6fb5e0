#include "cli/core/safe_print.h"

#include <stdio.h>
#include <unistd.h>

#include "base/buf.h"
#include "base/reader.h"

static bool is_harmless(uint32_t code_point, Str rest)
{
    if (code_point < ' ')
        return code_point == '\n' || code_point == '\t' || (code_point == '\r' && str_starts(rest, STR("\n")));
    const bool changes_direction =
        (code_point >= 0x202a && code_point <= 0x202e) || (code_point >= 0x2066 && code_point <= 0x2069);
    return !changes_direction && (code_point < 0x7f || code_point > 0x9f);
}

Str print_escape(Arena *arena, Str text)
{
    Buf escaped = buf_new(arena);
    while (text.len > 0) {
        uint32_t code_point = 0;
        if (!read_code_point(&text, &code_point)) {
            buf_format(&escaped, "\\x%02x", (unsigned char)text.ptr[0]);
            text = str_from(text, 1);
        } else if (is_harmless(code_point, text)) {
            buf_add_code_point(&escaped, code_point);
        } else {
            buf_format(&escaped, "\\u%04x", code_point);
        }
    }
    return buf_str(&escaped);
}

/* A failure stays on the stream, which command_run checks at the end. */
static void write_bytes(FILE *stream, Str bytes)
{
    (void)fwrite(str_data(bytes), 1, bytes.len, stream);
}

PRINTF_LIKE(2, 0) static void print_to(FILE *stream, const char *format, va_list arguments)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    const Str text = arena != NULL ? print_escape(arena, str_vformat(arena, format, arguments)) : STR_EMPTY;
    write_bytes(stream, text);
    if (arena == NULL || failed(arena_check(arena))) {
        write_bytes(stderr, STR("Error: out of memory\n"));
        _exit(1);
    }
}

void print_out(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_to(stdout, format, arguments);
    va_end(arguments);
}

void print_err(const char *format, ...)
{
    (void)fflush(stdout); /* keeps the order where both go to one place */
    va_list arguments;
    va_start(arguments, format);
    print_to(stderr, format, arguments);
    va_end(arguments);
}

void print_exact(Arena *arena, Str bytes)
{
    const bool is_terminal = isatty(STDOUT_FILENO) == 1;
    write_bytes(stdout, is_terminal ? print_escape(arena, bytes) : bytes);
    if (is_terminal && !str_ends(bytes, STR("\n")))
        write_bytes(stdout, STR("\n"));
}
