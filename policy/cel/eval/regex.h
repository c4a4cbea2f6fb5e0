/* Regular expressions in RE2's syntax, run by PCRE2 at the run's cost. */
#pragma once

#include "policy/cel/eval/run.h"

#define REGEX_MAX_LENGTH 4096
#define REGEX_STEPS_PER_BYTE 10 /* of compiling a plain pattern */
#define REGEX_KEPT_GROUPS 10    /* the whole match and nine groups */

/* A pattern that lives in the arena, or NULL and a constant that says why. What compiling costs is taken from
 * `*steps_left` beforehand, and nothing is compiled if that leaves it negative. */
const Regex *cel_regex_compile(Arena *arena, Str pattern, int64_t *steps_left, const char **cause);

size_t cel_regex_group_count(const Regex *regex);

/* A walk over the matches in a text. Set the first three members. */
typedef struct {
    Run *run;
    const Regex *regex;
    Str text;
    size_t from;
    bool has_matched;
    size_t start; /* of the latest match */
    size_t end;
    Str groups[REGEX_KEPT_GROUPS]; /* empty for one that took no part */
} RegexScan;

/* Finds the next match. False if there is none, or the run has stopped. */
bool cel_regex_next(RegexScan *scan);
