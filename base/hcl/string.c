/* Quoted strings and heredocs. */
#include <ctype.h>

#include "base/buf.h"
#include "base/encoding.h"
#include "base/hcl/scan.h"
#include "base/reader.h"

#define NOT_UTF8 "illegal UTF-8 encoding; save the text as UTF-8"

/* The length of the `${...}` at the front of `text`: 0 if there is none, all of `text` if it never ends. */
static size_t interpolation_length(const HclScanner *scanner, Str text)
{
    if (text.ptr[0] != '$' || scanner->is_json || !str_starts(text, STR("${")))
        return 0;
    size_t depth = 0;
    for (size_t i = 1; i < text.len; i++) {
        depth += text.ptr[i] == '{';
        if (text.ptr[i] == '}' && --depth == 0)
            return i + 1;
    }
    return text.len;
}

static bool read_in_base(Str *rest, size_t count, int base, uint32_t *out)
{
    Str digits;
    if (!read_bytes(rest, count, &digits))
        return false;
    *out = 0;
    for (size_t i = 0; i < count; i++) {
        const int digit = hex_digit(digits.ptr[i]);
        if (digit < 0 || digit >= base)
            return false;
        *out = *out * (uint32_t)base + (uint32_t)digit;
    }
    return true;
}

static bool add_unicode_escape(Buf *out, Str *rest, size_t digits)
{
    uint32_t code_point = 0;
    if (!read_in_base(rest, digits, 16, &code_point) || code_point > 0x10ffff)
        return false;
    Str after = str_from(*rest, 2);
    uint32_t low = 0;
    if (code_point >> 10 == 0xd800 >> 10 && str_starts(*rest, STR("\\u")) && read_in_base(&after, 4, 16, &low) &&
        low >> 10 == 0xdc00 >> 10) {
        code_point = 0x10000 + ((code_point & 0x3ff) << 10) + (low & 0x3ff);
        *rest = after;
    }
    buf_add_code_point(out, code_point);
    return true;
}

static bool add_byte_escape(Buf *out, Str *rest, size_t digits, int base)
{
    uint32_t byte = 0;
    if (!read_in_base(rest, digits, base, &byte) || byte > 0xff)
        return false;
    buf_add_byte(out, (char)byte);
    return true;
}

/* `rest` starts after the backslash, and is not empty. */
static bool add_escape(Buf *out, Str *rest)
{
    const char letter = rest->ptr[0];
    if (isdigit((unsigned char)letter))
        return add_byte_escape(out, rest, 3, 8);
    *rest = str_from(*rest, 1);
    if (letter == 'x')
        return add_byte_escape(out, rest, 2, 16);
    if (letter == 'u' || letter == 'U')
        return add_unicode_escape(out, rest, letter == 'u' ? 4 : 8);

    const size_t known = str_find_byte(STR("abfnrtv\\\"/"), letter);
    if (known == STR_NOT_FOUND)
        return false;
    buf_add_byte(out, "\a\b\f\n\r\t\v\\\"/"[known]);
    return true;
}

static RESULT unescape(const HclScanner *scanner, Str raw, Str *out)
{
    Buf text = buf_new(scanner->arena);
    while (raw.len > 0) {
        const size_t verbatim = interpolation_length(scanner, raw);
        const Str piece = str_slice(raw, 0, verbatim > 0 ? verbatim : 1);
        raw = str_from(raw, piece.len);
        if (piece.ptr[0] == '\\')
            HCL_ENSURE(add_escape(&text, &raw), scanner->line, "illegal char escape; write a backslash as two");
        else
            buf_add(&text, piece);
    }
    *out = buf_str(&text);
    return OK;
}

RESULT hcl_scan_string(HclScanner *scanner, Str *out)
{
    const Str body = str_from(scanner->rest, 1);
    bool has_escape = false;
    size_t length = 0;
    while (length < body.len && body.ptr[length] != '"' && body.ptr[length] != '\n') {
        const size_t verbatim = interpolation_length(scanner, (Str){body.ptr + length, body.len - length});
        const bool is_escape = body.ptr[length] == '\\';
        has_escape |= is_escape;
        length += verbatim > 0 ? verbatim : 1U + is_escape;
    }
    HCL_ENSURE(length < body.len && body.ptr[length] == '"', scanner->line, "literal not terminated");

    *out = str_slice(body, 0, length);
    HCL_ENSURE(str_is_utf8(*out), scanner->line, NOT_UTF8);
    if (has_escape)
        GUARD(unescape(scanner, *out, out));
    hcl_advance(scanner, length + 2);
    return OK;
}

static bool is_anchor(Str anchor)
{
    for (size_t i = 0; i < anchor.len; i++)
        if (!isalnum((unsigned char)anchor.ptr[i]) && anchor.ptr[i] != '_')
            return false;
    return anchor.len > 0;
}

static bool all_lines_start_with(Str lines, Str indent)
{
    for (Str line; str_next(&lines, '\n', &line);)
        if (!str_starts(line, indent))
            return false;
    return true;
}

/* The lines, each ending in LF, and without `indent` if every one of them has it. */
static Str heredoc_text(Arena *arena, Str lines, Str indent)
{
    const size_t skipped = all_lines_start_with(lines, indent) ? indent.len : 0;
    Buf text = buf_new(arena);
    for (Str line; str_next(&lines, '\n', &line);) {
        buf_add(&text, str_without_suffix(str_from(line, skipped), STR("\r")));
        buf_add_byte(&text, '\n');
    }
    return buf_str(&text);
}

RESULT hcl_scan_heredoc(HclScanner *scanner, Str *out)
{
    Str opening;
    Str body;
    str_cut(str_from(scanner->rest, 2), '\n', &opening, &body);
    const bool is_indented = str_starts(opening, STR("-"));
    const Str anchor = str_trim(str_without_prefix(opening, STR("-")));
    HCL_ENSURE(is_anchor(anchor), scanner->line, "invalid heredoc anchor");

    Str rest = body;
    for (Str line; str_next(&rest, '\n', &line);) {
        const Str word = str_trim(line);
        if (!str_eq(word, anchor))
            continue;
        const Str lines = str_slice(body, 0, (size_t)(line.ptr - body.ptr));
        HCL_ENSURE(str_is_utf8(lines), scanner->line, NOT_UTF8);
        *out = heredoc_text(scanner->arena, lines, str_slice(line, 0, is_indented ? (size_t)(word.ptr - line.ptr) : 0));
        hcl_advance(scanner, (size_t)(line.ptr - scanner->rest.ptr) + line.len);
        return OK;
    }
    return HCL_FAIL(scanner->line, "heredoc not terminated");
}
