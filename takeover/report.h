/* What a takeover has found: how much there is of each kind, what is left behind, and what cannot be carried. */
#pragma once

#include "base/strlist.h"
#include "base/strmap.h"

typedef struct {
    const char *text;
    uint64_t count;
} Count;

typedef struct {
    Count *items; /* in the order in which they first came up */
    size_t count;
    size_t capacity;
} Counts;

typedef struct {
    Str path;
    Str row; /* OpenBao's; may be empty */
    Str reason;
    bool is_skipped;
} Problem;

/* It starts as zeroes, but for the first two members. */
typedef struct {
    Arena *arena;
    StrList skips; /* paths and rows' names. A path stands for all below it too */

    bool is_counting; /* whether counts and notes are taken: each row is met in several passes */
    Counts kinds;
    Counts notes;

    Problem *problems;
    size_t problem_count;
    size_t problem_capacity;
    size_t unskipped;
    StrMap seen;
} Report;

/* The text is a constant. */
void report_count(Report *report, Counts *counts, const char *text, uint64_t count);

/* Adds a copy, unless the report has it already, and returns whether it is skipped. */
bool report_problem(Report *report, Str path, Str row, Str reason);
