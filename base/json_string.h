/* The syntax of a JSON string. It stands below base/json/ because the log writes JSON lines too. */
#pragma once

#include "base/buf.h"

/* Adds the text in quotes, with escapes. A byte that is not UTF-8 becomes U+FFFD. */
void json_write_string(Buf *out, Str text);
/* The number of bytes that it adds. */
size_t json_string_length(Str text);

/* How many bytes at the start of `text` stand for themselves in a JSON string: printable ASCII but `"` and `\`.
 * Tokens and keys make long runs of these, so it looks at eight at a time. */
static inline size_t json_plain_run(Str text)
{
    const uint64_t ones = 0x0101010101010101;
    size_t run = 0;
    for (uint64_t word = 0; text.len - run >= sizeof word; run += sizeof word) {
        memcpy(&word, text.ptr + run, sizeof word);
        /* A subtraction borrows into a byte's top bit where that byte is below what is taken from it. */
        const uint64_t borrows = (word - ones * ' ') | ((word ^ ones * '"') - ones) | ((word ^ ones * '\\') - ones);
        if (((borrows | word) & ones * 0x80) != 0)
            break;
    }
    for (; run < text.len; run++) {
        const unsigned char byte = (unsigned char)text.ptr[run];
        if (byte < ' ' || byte >= 0x80 || byte == '"' || byte == '\\')
            break;
    }
    return run;
}
