#include "engines/database/sql_script.h"

#include <ctype.h>

#include "base/reader.h"

static bool is_word_byte(char byte)
{
    return isalnum((unsigned char)byte) || !isascii(byte) || byte == '_';
}

static bool is_word(Str token, const char *word)
{
    return str_eq_fold(token, str_of(word));
}

static Str taken_since(Str start, Str rest)
{
    return str_slice(start, 0, start.len - rest.len);
}

static void skip_block_comment(Str *rest)
{
    for (size_t depth = 1; depth > 0 && rest->len > 0;) {
        if (read_prefix(rest, STR("/*")))
            depth++;
        else if (read_prefix(rest, STR("*/")))
            depth--;
        else
            *rest = str_from(*rest, 1);
    }
}

static void skip_space_and_comments(Str *rest)
{
    while (rest->len > 0) {
        if (read_prefix(rest, STR("/*"))) {
            skip_block_comment(rest);
        } else if (read_prefix(rest, STR("--"))) {
            while (rest->len > 0 && rest->ptr[0] != '\n' && rest->ptr[0] != '\r')
                *rest = str_from(*rest, 1);
        } else if (isspace((unsigned char)rest->ptr[0])) {
            *rest = str_from(*rest, 1);
        } else {
            return;
        }
    }
}

/* `rest` starts after the opening quote. */
static void skip_quotation(Str *rest, char quote, bool has_escapes)
{
    while (rest->len > 0) {
        if (!read_if(rest, quote))
            *rest = str_from(*rest, has_escapes && rest->ptr[0] == '\\' ? 2 : 1);
        else if (!read_if(rest, quote))
            return;
    }
}

/* `rest` starts at a dollar sign. Only that is skipped if no `$tag$` starts there. */
static void skip_dollar_quotation(Str *rest)
{
    size_t end = 1;
    while (end < rest->len && is_word_byte(rest->ptr[end]))
        end++;
    if (end == rest->len || rest->ptr[end] != '$' || isdigit((unsigned char)rest->ptr[1])) {
        *rest = str_from(*rest, 1);
        return;
    }
    const Str tag = str_slice(*rest, 0, end + 1);
    *rest = str_from(*rest, tag.len);
    *rest = str_without_prefix(str_from(*rest, str_find(*rest, tag)), tag);
}

/* A word, a quotation or one other byte; empty at the end. */
static Str take_token(Str *rest)
{
    skip_space_and_comments(rest);
    const Str start = *rest;
    if (read_prefix(rest, STR("E'")) || read_prefix(rest, STR("e'"))) {
        skip_quotation(rest, '\'', true);
    } else if (read_if(rest, '\'') || read_if(rest, '"')) {
        skip_quotation(rest, start.ptr[0], false);
    } else if (str_starts(*rest, STR("$"))) {
        skip_dollar_quotation(rest);
    } else if (rest->len > 0 && is_word_byte(rest->ptr[0])) {
        while (rest->len > 0 && (is_word_byte(rest->ptr[0]) || rest->ptr[0] == '$'))
            *rest = str_from(*rest, 1);
    } else {
        *rest = str_from(*rest, 1);
    }
    return taken_since(start, *rest);
}

Str script_take_statement(Str *rest)
{
    skip_space_and_comments(rest);
    const Str start = *rest;
    if (read_if(rest, ';'))
        return STR_EMPTY;
    size_t parentheses = 0;
    size_t blocks = 0; /* BEGIN ATOMIC, and each CASE inside it, go on to an END */
    for (Str token, previous = STR_EMPTY; (token = take_token(rest)).len > 0; previous = token) {
        if (str_is(token, ";") && parentheses == 0 && blocks == 0)
            break;
        if (str_is(token, "("))
            parentheses++;
        else if (str_is(token, ")") && parentheses > 0)
            parentheses--;
        else if (blocks > 0 ? is_word(token, "case") : is_word(previous, "begin") && is_word(token, "atomic"))
            blocks++;
        else if (is_word(token, "end") && blocks > 0)
            blocks--;
    }
    return taken_since(start, *rest);
}

static bool ends_transaction(Str statement)
{
    const Str first = take_token(&statement);
    if (!is_word(first, "commit") && !is_word(first, "end") && !is_word(first, "rollback") && !is_word(first, "abort"))
        return false;
    for (Str token; (token = take_token(&statement)).len > 0;) {
        if (is_word(token, "to")) /* a savepoint */
            return false;
    }
    return true;
}

Str script_take_transaction(Str *rest)
{
    const Str start = *rest;
    for (bool has_ended = false; rest->len > 0 && !has_ended;)
        has_ended = ends_transaction(script_take_statement(rest));
    return taken_since(start, *rest);
}
