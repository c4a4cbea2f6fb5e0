/* From a policy's text, HCL or JSON, to its rules. */
#pragma once

#include "policy/path_matcher.h"

typedef struct {
    PathMatcher fixed;
    const Rule *templated; /* each has its unfilled path as its stem */
    size_t templated_count;
} RuleSet;

/* The rules live in the arena and borrow nothing from `text`. Fails with ERR_INVALID, naming the path or line. */
RESULT policy_compile(Arena *arena, Str text, RuleSet *out);

/* Reads an expiration: RFC 3339, or seconds since the epoch. The empty string is NEVER. */
RESULT policy_parse_expiration(Str text, Time *out);
