/* The pieces of a route's pattern, for matching and for describing it. */
#pragma once

#include "base/str.h"

typedef enum {
    CAPTURE_NONE,     /* the pattern ends with the literal */
    CAPTURE_SEGMENT,  /* {name} */
    CAPTURE_SEGMENTS, /* {name...} */
    CAPTURE_REST,     /* {name*} */
} CaptureKind;

/* Literal text, then a field. */
typedef struct {
    Str literal;
    Str name;
    CaptureKind kind;
} PatternPiece;

/* Takes the next piece off the pattern. */
PatternPiece pattern_next(Str *pattern);
