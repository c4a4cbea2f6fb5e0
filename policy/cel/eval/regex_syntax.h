/* From RE2's syntax to PCRE2's, with bounds on the work that PCRE2 does unseen. */
#pragma once

#include "base/str.h"

typedef struct {
    Str text;
    size_t compile_steps;  /* beyond those that its length accounts for */
    size_t longest_repeat; /* the most characters that one item can read and then fail */
    size_t weight;         /* of testing one character: a large class is searched from end to end */
} RegexPattern;

/* Returns NULL, or a constant that says why the pattern is refused. PCRE2 finds the other mistakes. */
const char *cel_regex_translate(Arena *arena, Str text, RegexPattern *out);
