/* The tokens of HCL and of JSON, for base/hcl/hcl.c. */
#pragma once

#include "base/str.h"

typedef enum {
    HCL_TOKEN_END,
    HCL_TOKEN_SYMBOL, /* one of { } [ ] = : , */
    HCL_TOKEN_WORD,
    HCL_TOKEN_NUMBER, /* rewritten in JSON's format */
    HCL_TOKEN_STRING, /* with its escapes undone */
    HCL_TOKEN_HEREDOC,
} HclTokenKind;

typedef struct {
    HclTokenKind kind;
    unsigned line;
    Str text;
    Str written; /* of a number */
} HclToken;

typedef struct {
    Arena *arena;
    Str rest;
    unsigned line;
    bool is_json;
} HclScanner;

/* Takes the next token off `rest`. */
RESULT hcl_scan(HclScanner *scanner, HclToken *out);

/* These take a quoted string, or a heredoc, off the front of `rest`. */
RESULT hcl_scan_string(HclScanner *scanner, Str *out);
RESULT hcl_scan_heredoc(HclScanner *scanner, Str *out);

/* The byte at `offset` in `rest`, or NUL past its end. */
static inline char hcl_peek(const HclScanner *scanner, size_t offset)
{
    if (offset >= scanner->rest.len)
        return '\0';
    return scanner->rest.ptr[offset];
}

/* Drops `count` bytes, counting their lines. */
void hcl_advance(HclScanner *scanner, size_t count);

#define HCL_FAIL(line, cause) FAIL(ERR_INVALID, "line %u: %s", line, cause)
#define HCL_ENSURE(condition, line, cause) ENSURE(condition, ERR_INVALID, "line %u: %s", line, cause)
