/* Splits an expression into tokens. */
#pragma once

#include "policy/cel/cel.h"

typedef enum {
    LEXEME_END,
    LEXEME_SYMBOL, /* punctuation, an operator, or `in` */
    LEXEME_WORD,
    LEXEME_QUOTED_WORD, /* between backticks, which `text` leaves out */
    LEXEME_LITERAL,
} LexemeKind;

typedef struct {
    LexemeKind kind;
    uint32_t offset;
    Str text;
    /* Of a literal. A CEL_INT has its magnitude in `natural`: whether that fits depends on a sign before it. */
    CelValue value;
} Lexeme;

typedef struct {
    Arena *arena;
    Str text; /* UTF-8 */
    size_t at;
} Lexer;

/* Reads the next token. Fails as cel_fail_at does. */
RESULT cel_lex(Lexer *lexer, Lexeme *out);
