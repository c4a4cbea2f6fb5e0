/* The pieces of RFC 9110's grammar that heads and chunks share. */
#pragma once

#include "base/str.h"

static inline bool is_letter_or_digit(char byte)
{
    return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z') || (byte >= '0' && byte <= '9');
}

static inline bool is_token_byte(char byte)
{
    return is_letter_or_digit(byte) || byte == '-' || str_has_byte(STR("!#$%&'*+.^_`|~"), byte);
}

static inline bool is_blank(char byte)
{
    return byte == ' ' || byte == '\t';
}

/* Unlike str_trim, this leaves the white space that HTTP does not know, such as a form feed. */
static inline Str without_blanks(Str text)
{
    while (text.len > 0 && is_blank(text.ptr[text.len - 1]))
        text.len--;
    while (text.len > 0 && is_blank(text.ptr[0]))
        text = (Str){text.ptr + 1, text.len - 1};
    return text;
}

/* Whether a list with commas holds the token, in any case. */
static inline bool list_has_token(Str list, Str token)
{
    for (Str item; str_next(&list, ',', &item);)
        if (str_eq_fold(without_blanks(item), token))
            return true;
    return false;
}
