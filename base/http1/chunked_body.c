#include "base/http1/chunked_body.h"

#include "base/encoding.h"
#include "base/http1/syntax.h"

#define MAX_SIZE_DIGITS 16

typedef enum {
    BEFORE_SIZE,
    IN_SIZE,
    AFTER_SIZE,
    BEFORE_NAME, /* of an extension */
    IN_NAME,
    AFTER_NAME,
    BEFORE_VALUE,
    IN_VALUE,
    IN_QUOTES,
    AFTER_BACKSLASH,
    AFTER_VALUE,
    BEFORE_SIZE_LF,
    IN_DATA,
    BEFORE_DATA_CR,
    BEFORE_DATA_LF,
    BEFORE_TRAILER,
    IN_TRAILER_NAME,
    IN_TRAILER_VALUE,
    BEFORE_TRAILER_LF,
    BEFORE_LAST_LF,
    ENDED,
    MALFORMED,
} State;

/* A rule takes one byte, or one of these classes. */
enum {
    HEX = 256,
    TOKEN,
    BLANK,
    TEXT
};

#define MAX_RULES 5

/* The first rule of a state that fits the byte gives the next state. As in OpenBao, blanks may follow a size that has
 * no extension, but may not come between a size and its first extension. */
static const struct {
    int takes;
    State next;
} RULES[ENDED][MAX_RULES] = {
    [BEFORE_SIZE] = {{HEX, IN_SIZE}},
    [IN_SIZE] = {{HEX, IN_SIZE}, {'\r', BEFORE_SIZE_LF}, {';', BEFORE_NAME}, {BLANK, AFTER_SIZE}},
    [AFTER_SIZE] = {{BLANK, AFTER_SIZE}, {'\r', BEFORE_SIZE_LF}},
    [BEFORE_NAME] = {{BLANK, BEFORE_NAME}, {TOKEN, IN_NAME}},
    [IN_NAME] =
        {{TOKEN, IN_NAME}, {BLANK, AFTER_NAME}, {'=', BEFORE_VALUE}, {';', BEFORE_NAME}, {'\r', BEFORE_SIZE_LF}},
    [AFTER_NAME] = {{BLANK, AFTER_NAME}, {'=', BEFORE_VALUE}, {';', BEFORE_NAME}, {'\r', BEFORE_SIZE_LF}},
    [BEFORE_VALUE] = {{BLANK, BEFORE_VALUE}, {TOKEN, IN_VALUE}, {'"', IN_QUOTES}},
    [IN_VALUE] = {{TOKEN, IN_VALUE}, {BLANK, AFTER_VALUE}, {';', BEFORE_NAME}, {'\r', BEFORE_SIZE_LF}},
    [IN_QUOTES] = {{'"', AFTER_VALUE}, {'\\', AFTER_BACKSLASH}, {TEXT, IN_QUOTES}},
    [AFTER_BACKSLASH] = {{TEXT, IN_QUOTES}},
    [AFTER_VALUE] = {{BLANK, AFTER_VALUE}, {';', BEFORE_NAME}, {'\r', BEFORE_SIZE_LF}},
    [BEFORE_SIZE_LF] = {{'\n', IN_DATA}},
    [BEFORE_DATA_CR] = {{'\r', BEFORE_DATA_LF}},
    [BEFORE_DATA_LF] = {{'\n', BEFORE_SIZE}},
    [BEFORE_TRAILER] = {{'\r', BEFORE_LAST_LF}, {TOKEN, IN_TRAILER_NAME}},
    [IN_TRAILER_NAME] = {{TOKEN, IN_TRAILER_NAME}, {':', IN_TRAILER_VALUE}},
    [IN_TRAILER_VALUE] = {{TEXT, IN_TRAILER_VALUE}, {'\r', BEFORE_TRAILER_LF}},
    [BEFORE_TRAILER_LF] = {{'\n', BEFORE_TRAILER}},
    [BEFORE_LAST_LF] = {{'\n', ENDED}},
};

static bool fits(int takes, char byte)
{
    switch (takes) {
    case HEX:
        return hex_digit(byte) >= 0;
    case TOKEN:
        return is_token_byte(byte);
    case BLANK:
        return is_blank(byte);
    case TEXT:
        return byte == '\t' || ((unsigned char)byte >= ' ' && byte != 0x7f);
    default:
        return (unsigned char)byte == takes;
    }
}

static State next_state(State state, char byte)
{
    for (size_t i = 0; i < MAX_RULES && RULES[state][i].takes != 0; i++)
        if (fits(RULES[state][i].takes, byte))
            return RULES[state][i].next;
    return MALFORMED;
}

static bool take_byte(Chunks *chunks, char byte)
{
    State next = next_state(chunks->state, byte);
    if (next == MALFORMED || chunks->line_length >= (next == IN_SIZE ? MAX_SIZE_DIGITS : CHUNKS_MAX_LINE))
        return false;
    chunks->line_length = next == BEFORE_SIZE || next == IN_DATA ? 0 : chunks->line_length + 1;
    if (next == IN_SIZE)
        chunks->size = chunks->size * 16 + (uint64_t)hex_digit(byte);
    if (next == IN_DATA && chunks->size == 0)
        next = BEFORE_TRAILER;
    chunks->state = (uint8_t)next;
    return true;
}

size_t chunks_check(Chunks *chunks, Str bytes)
{
    size_t at = 0;
    while (at < bytes.len && chunks->state != ENDED) {
        if (chunks->state == IN_DATA) {
            const size_t count = chunks->size < bytes.len - at ? (size_t)chunks->size : bytes.len - at;
            at += count;
            chunks->size -= count;
            if (chunks->size == 0)
                chunks->state = BEFORE_DATA_CR;
        } else if (take_byte(chunks, bytes.ptr[at])) {
            at++;
        } else {
            break;
        }
    }
    return at;
}

bool chunks_have_ended(const Chunks *chunks)
{
    return chunks->state == ENDED;
}

const char *chunks_fault(const Chunks *chunks)
{
    if (chunks->state < IN_DATA)
        return "a chunk's size or extension is malformed or too long, or does not end in CRLF";
    if (chunks->state < BEFORE_TRAILER)
        return "a chunk's data is not followed by CRLF";
    return "the trailers are malformed or too long, or do not end in CRLF";
}
