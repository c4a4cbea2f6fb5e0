#include "base/hcl/scan.h"

#include <ctype.h>
#include <utf8proc.h>

#include "base/buf.h"
#include "base/encoding.h"
#include "base/reader.h"

#define NOT_A_NUMBER "malformed number; a value with a unit or several dots needs quotes"

void hcl_advance(HclScanner *scanner, size_t count)
{
    for (size_t i = 0; i < count; i++)
        scanner->line += scanner->rest.ptr[i] == '\n';
    scanner->rest.ptr += count;
    scanner->rest.len -= count;
}

static RESULT skip_line_comment(HclScanner *scanner)
{
    const Str comment = str_slice(scanner->rest, 0, str_find_byte(scanner->rest, '\n'));
    /* An editor shows what follows a lone CR as a line of its own, which must not vanish into the comment. */
    HCL_ENSURE(!str_has_byte(str_trim(comment), '\r'), scanner->line,
               "a line ends in a carriage return alone; save the text with LF or CRLF line ends");
    hcl_advance(scanner, comment.len);
    return OK;
}

static RESULT skip_block_comment(HclScanner *scanner)
{
    const size_t end = str_find(str_from(scanner->rest, 2), STR("*/"));
    HCL_ENSURE(end != STR_NOT_FOUND, scanner->line, "comment not terminated");
    hcl_advance(scanner, end + 4);
    return OK;
}

static RESULT skip_blanks(HclScanner *scanner)
{
    for (;;) {
        const char first = hcl_peek(scanner, 0);
        if (first == ' ' || first == '\n' || first == '\t' || first == '\r') {
            hcl_advance(scanner, 1);
            continue;
        }
        const bool is_line = first == '#' || (first == '/' && hcl_peek(scanner, 1) == '/');
        const bool is_block = first == '/' && hcl_peek(scanner, 1) == '*';
        if (!is_line && !is_block)
            return OK;
        HCL_ENSURE(!scanner->is_json, scanner->line, "JSON has no comments");
        GUARD(is_line ? skip_line_comment(scanner) : skip_block_comment(scanner));
    }
}

static bool is_word_character(uint32_t code_point)
{
    if (code_point < 0x80)
        return isalnum((int)code_point) || code_point == '_' || code_point == '-' || code_point == '.';
    const utf8proc_category_t category = utf8proc_category((int32_t)code_point);
    return (category >= UTF8PROC_CATEGORY_LU && category <= UTF8PROC_CATEGORY_LO) || category == UTF8PROC_CATEGORY_ND;
}

static Str leading_word(Str text)
{
    Str rest = text;
    size_t length = 0;
    uint32_t code_point = 0;
    while (read_code_point(&rest, &code_point) && is_word_character(code_point))
        length = text.len - rest.len;
    return str_slice(text, 0, length);
}

static bool add_in_base(Buf *number, Str digits, int base)
{
    int64_t value = 0;
    for (size_t i = 0; i < digits.len; i++) {
        const int digit = hex_digit(digits.ptr[i]);
        if (digit < 0 || digit >= base || value > (INT64_MAX - digit) / base)
            return false;
        value = value * base + digit;
    }
    buf_add_int(number, value);
    return digits.len > 0;
}

/* Takes a decimal or octal number off `rest`. JSON has no "007.5", ".5" or "5.", so those are rewritten. */
static bool add_decimal(Buf *number, Str *rest)
{
    Str whole = read_digits(rest);
    const bool has_point = read_if(rest, '.');
    const Str fraction = read_digits(rest);
    Str exponent = *rest;
    if (read_if(rest, 'e') || read_if(rest, 'E')) {
        (void)(read_if(rest, '+') || read_if(rest, '-'));
        if (read_digits(rest).len == 0)
            return false;
    }
    exponent.len -= rest->len;
    if (!has_point && exponent.len == 0 && whole.len > 1 && whole.ptr[0] == '0')
        return add_in_base(number, whole, 8);

    while (whole.len > 1 && whole.ptr[0] == '0')
        whole = str_from(whole, 1);
    buf_add(number, whole.len > 0 ? whole : STR("0"));
    if (fraction.len > 0)
        buf_add_byte(number, '.');
    buf_add(number, fraction);
    buf_add(number, exponent);
    return whole.len + fraction.len > 0;
}

static RESULT scan_number(HclScanner *scanner, Str *out)
{
    Buf number = buf_new(scanner->arena);
    Str rest = scanner->rest;
    if (read_if(&rest, '-'))
        buf_add_byte(&number, '-');
    if (str_eq_fold(str_slice(rest, 0, 2), STR("0x"))) {
        const Str word = leading_word(rest);
        HCL_ENSURE(add_in_base(&number, str_from(word, 2), 16), scanner->line, NOT_A_NUMBER);
        rest = str_from(rest, word.len);
    } else {
        HCL_ENSURE(add_decimal(&number, &rest) && leading_word(rest).len == 0, scanner->line, NOT_A_NUMBER);
    }
    scanner->rest = rest;
    *out = buf_str(&number);
    return OK;
}

static const char *describe_stray(Str rest)
{
    uint32_t code_point = 0;
    if (!read_code_point(&rest, &code_point))
        return "illegal UTF-8 encoding; save the text as UTF-8";
    if (code_point == '\'' || code_point == '`' || (code_point >= 0x2018 && code_point <= 0x201f))
        return "illegal char: strings take straight double quotes";
    if (code_point == 0xfeff || utf8proc_category((int32_t)code_point) == UTF8PROC_CATEGORY_ZS)
        return "illegal char: a no-break or other unusual space";
    return "illegal char";
}

RESULT hcl_scan(HclScanner *scanner, HclToken *out)
{
    GUARD(skip_blanks(scanner));
    *out = (HclToken){HCL_TOKEN_END, scanner->line, STR_EMPTY};
    if (scanner->rest.len == 0)
        return OK;

    const char first = hcl_peek(scanner, 0);
    if (first == '"') {
        out->kind = HCL_TOKEN_STRING;
        return hcl_scan_string(scanner, &out->text);
    }
    if (first == '<' && hcl_peek(scanner, 1) == '<' && !scanner->is_json) {
        out->kind = HCL_TOKEN_HEREDOC;
        return hcl_scan_heredoc(scanner, &out->text);
    }
    if (isdigit((unsigned char)first) || first == '-' || first == '.') {
        out->kind = HCL_TOKEN_NUMBER;
        const Str start = scanner->rest;
        GUARD(scan_number(scanner, &out->text));
        out->written = str_slice(start, 0, start.len - scanner->rest.len);
        return OK;
    }
    const bool is_symbol = str_has_byte(STR("{}[]=:,"), first);
    out->kind = is_symbol ? HCL_TOKEN_SYMBOL : HCL_TOKEN_WORD;
    out->text = is_symbol ? str_slice(scanner->rest, 0, 1) : leading_word(scanner->rest);
    HCL_ENSURE(out->text.len > 0, scanner->line, describe_stray(scanner->rest));
    hcl_advance(scanner, out->text.len);
    return OK;
}
