#include "policy/cel/syntax/lexer.h"

#include <ctype.h>

#include "base/encoding.h"
#include "policy/cel/number_text.h"
#include "policy/cel/syntax/syntax_tree.h"

/* The byte `ahead` of the current one; NUL past the end. */
static unsigned char peek(const Lexer *lexer, size_t ahead)
{
    return lexer->at + ahead < lexer->text.len ? (unsigned char)lexer->text.ptr[lexer->at + ahead] : 0;
}

static bool take(Lexer *lexer, Str expected)
{
    if (!str_starts(str_from(lexer->text, lexer->at), expected))
        return false;
    lexer->at += expected.len;
    return true;
}

static bool take_one_of(Lexer *lexer, Str bytes)
{
    if (!str_has_byte(bytes, (char)peek(lexer, 0)))
        return false;
    lexer->at++;
    return true;
}

static Str take_while(Lexer *lexer, int (*wanted)(int))
{
    const size_t start = lexer->at;
    while (wanted(peek(lexer, 0)))
        lexer->at++;
    return str_slice(lexer->text, start, lexer->at);
}

static int is_word_byte(int byte)
{
    return isalnum(byte) || byte == '_';
}

static int is_quoted_word_byte(int byte)
{
    return is_word_byte(byte) || str_has_byte(STR(".-/ "), (char)byte);
}

static Result syntax_error(const Lexer *lexer, size_t offset, const char *cause)
{
    return cel_fail_at(lexer->text, offset, "Syntax error: %s", cause);
}

static void skip_blanks(Lexer *lexer)
{
    for (;;) {
        if (take(lexer, STR("//"))) {
            while (lexer->at < lexer->text.len && peek(lexer, 0) != '\n')
                lexer->at++;
        } else if (!take_one_of(lexer, STR(" \t\n\f\r"))) {
            return;
        }
    }
}

/* Takes the fraction and exponent that make a number a double, if there are any. */
static bool take_double_parts(Lexer *lexer)
{
    const size_t start = lexer->at;
    if (peek(lexer, 0) == '.' && isdigit(peek(lexer, 1))) {
        lexer->at++;
        take_while(lexer, isdigit);
    }
    const size_t sign = peek(lexer, 1) == '+' || peek(lexer, 1) == '-';
    if (tolower(peek(lexer, 0)) == 'e' && isdigit(peek(lexer, 1 + sign))) {
        lexer->at += 1 + sign;
        take_while(lexer, isdigit);
    }
    return lexer->at > start;
}

static Result lex_number(Lexer *lexer, Lexeme *out)
{
    const bool hex = isxdigit(peek(lexer, 2)) && take(lexer, STR("0x"));
    const Str digits = take_while(lexer, hex ? isxdigit : isdigit);
    out->kind = LEXEME_LITERAL;
    if (!hex && take_double_parts(lexer)) {
        out->value.kind = CEL_DOUBLE;
        if (!cel_parse_double(lexer->arena, str_slice(lexer->text, out->offset, lexer->at), &out->value.real))
            return cel_fail_at(lexer->text, out->offset, "invalid double literal");
        return OK;
    }
    out->value.kind = take_one_of(lexer, STR("uU")) ? CEL_UINT : CEL_INT;
    if (!cel_parse_digits(digits, hex ? 16 : 10, &out->value.natural))
        return cel_fail_at(lexer->text, out->offset, "invalid %s literal", cel_type_name(out->value));
    return OK;
}

static bool take_digits(Lexer *lexer, size_t count, unsigned base, uint64_t *out)
{
    const Str digits = str_slice(lexer->text, lexer->at, lexer->at + count);
    lexer->at += digits.len;
    return digits.len == count && cel_parse_digits(digits, base, out);
}

/* Reads what follows a backslash. */
static bool take_escape(Lexer *lexer, CelKind kind, Buf *out)
{
    const size_t simple = str_find_byte(STR("abfnrtv\\?\"'`"), (char)peek(lexer, 0));
    if (simple != STR_NOT_FOUND) {
        lexer->at++;
        buf_add_byte(out, "\a\b\f\n\r\t\v\\?\"'`"[simple]);
        return true;
    }

    uint64_t code = 0;
    bool sound;
    if (take_one_of(lexer, STR("xX")))
        sound = take_digits(lexer, 2, 16, &code);
    else if (take(lexer, STR("u")))
        sound = kind == CEL_STRING && take_digits(lexer, 4, 16, &code);
    else if (take(lexer, STR("U")))
        sound = kind == CEL_STRING && take_digits(lexer, 8, 16, &code);
    else
        sound = take_digits(lexer, 3, 8, &code) && code <= UINT8_MAX;
    if (!sound || code > 0x10FFFF || (code >= 0xD800 && code <= 0xDFFF))
        return false;

    if (kind == CEL_BYTES)
        buf_add_byte(out, (char)code);
    else
        buf_add_code_point(out, (uint32_t)code);
    return true;
}

static Result lex_string(Lexer *lexer, CelKind kind, bool raw, Lexeme *out)
{
    const bool triple = peek(lexer, 1) == peek(lexer, 0) && peek(lexer, 2) == peek(lexer, 0);
    const Str quote = str_slice(lexer->text, lexer->at, lexer->at + (triple ? 3 : 1));
    lexer->at += quote.len;

    const size_t start = lexer->at;
    size_t copied = start; /* most strings need no copy at all */
    Buf changed = buf_new(lexer->arena);
    while (!take(lexer, quote)) {
        const unsigned char byte = peek(lexer, 0);
        const size_t here = lexer->at++;
        if (here >= lexer->text.len || (!triple && (byte == '\n' || byte == '\r')))
            return syntax_error(lexer, out->offset, "unterminated string");
        if (byte != '\r' && (byte != '\\' || raw))
            continue;
        buf_add(&changed, str_slice(lexer->text, copied, here));
        if (byte == '\\' && !take_escape(lexer, kind, &changed))
            return syntax_error(lexer, here, "invalid escape sequence");
        if (byte == '\r' && peek(lexer, 0) != '\n')
            buf_add_byte(&changed, '\n'); /* every kind of line end reads as LF */
        copied = lexer->at;
    }

    out->kind = LEXEME_LITERAL;
    out->value = (CelValue){.kind = kind, .text = str_slice(lexer->text, copied, lexer->at - quote.len)};
    if (copied != start) {
        buf_add(&changed, out->value.text);
        out->value.text = buf_str(&changed);
    }
    return OK;
}

static void lex_word(Lexer *lexer, Lexeme *out)
{
    out->text = take_while(lexer, is_word_byte);
    out->kind = str_is(out->text, "in") ? LEXEME_SYMBOL : LEXEME_WORD;
    if (str_is(out->text, "true") || str_is(out->text, "false")) {
        out->kind = LEXEME_LITERAL;
        out->value = cel_bool(str_is(out->text, "true"));
    } else if (str_is(out->text, "null")) {
        out->kind = LEXEME_LITERAL;
    }
}

static Result lex_quoted_word(Lexer *lexer, Lexeme *out)
{
    out->kind = LEXEME_QUOTED_WORD;
    out->text = take_while(lexer, is_quoted_word_byte);
    if (out->text.len == 0 || !take(lexer, STR("`")))
        return syntax_error(lexer, out->offset, "invalid quoted field name");
    return OK;
}

static Result lex_symbol(Lexer *lexer, Lexeme *out)
{
    if (take_one_of(lexer, STR("<>!")))
        take(lexer, STR("="));
    else if (!take_one_of(lexer, STR("()[]{}.,?:+-*/%")) && !take(lexer, STR("==")) && !take(lexer, STR("&&")) &&
             !take(lexer, STR("||")))
        return syntax_error(lexer, lexer->at, "unexpected character");
    out->kind = LEXEME_SYMBOL;
    out->text = str_slice(lexer->text, out->offset, lexer->at);
    return OK;
}

Result cel_lex(Lexer *lexer, Lexeme *out)
{
    skip_blanks(lexer);
    *out = (Lexeme){.kind = LEXEME_END, .offset = (uint32_t)lexer->at};
    if (lexer->at >= lexer->text.len)
        return OK;

    const bool bytes = take_one_of(lexer, STR("bB"));
    const bool raw = take_one_of(lexer, STR("rR"));
    if (peek(lexer, 0) == '"' || peek(lexer, 0) == '\'')
        return lex_string(lexer, bytes ? CEL_BYTES : CEL_STRING, raw, out);
    lexer->at = out->offset;

    if (isdigit(peek(lexer, 0)) || (peek(lexer, 0) == '.' && isdigit(peek(lexer, 1))))
        return lex_number(lexer, out);
    if (take(lexer, STR("`")))
        return lex_quoted_word(lexer, out);
    if (!is_word_byte(peek(lexer, 0)))
        return lex_symbol(lexer, out);
    lex_word(lexer, out);
    return OK;
}
