/* What a diagnosis has found: sections, each with one line for each thing that was checked. */
#pragma once

#include "base/json/json.h"

/* From best to worst. */
typedef enum {
    VERDICT_SKIPPED,
    VERDICT_SUCCESS,
    VERDICT_WARNING,
    VERDICT_FAILURE,
} Verdict;

typedef struct {
    const char *section;
    Str subject;
    Verdict verdict;
    Str message;
    const char *hint; /* how to fix it; NULL unless it is a warning or a failure */
} Finding;

typedef struct {
    Arena *arena;
    const char *section; /* of the findings that follow */
    Str subject;         /* likewise */
    Finding *items;
    size_t count;
    size_t capacity;
    StrList logged; /* see findings_add_logged */
} Findings;

/* Names what the following findings are about. */
void findings_about(Findings *findings, const char *format, ...) PRINTF_LIKE(2, 3);

void findings_add(Findings *findings, Verdict verdict, const char *hint, const char *format, ...) PRINTF_LIKE(4, 5);
#define findings_add_success(findings, ...) findings_add(findings, VERDICT_SUCCESS, NULL, __VA_ARGS__)
#define findings_add_skipped(findings, ...) findings_add(findings, VERDICT_SKIPPED, NULL, __VA_ARGS__)
#define findings_add_warning(findings, hint, ...) findings_add(findings, VERDICT_WARNING, hint, __VA_ARGS__)
#define findings_add_failure(findings, hint, ...) findings_add(findings, VERDICT_FAILURE, hint, __VA_ARGS__)

/*
 * A hint for the errors whose message contains `symptom`. The first row that matches is used. A table ends with a row
 * without a symptom, which is for all other errors except those of files and variables, which have hints of their own.
 */
typedef struct {
    const char *symptom;
    const char *hint;
} ErrorHint;

/* The hint for this thread's latest error. */
const char *hint_for_error(const ErrorHint *hints);

/* Whether the result is a success. If not, it becomes a failure among the findings. */
MUST_USE bool findings_expect_ok(Findings *findings, Result result, const ErrorHint *hints);

/* Turns the warnings about unused settings that have been gathered in `logged` into findings. */
void findings_add_logged(Findings *findings);

Verdict findings_worst(const Findings *findings);

void findings_print_table(const Findings *findings);
/* In the shape of `bao operator diagnose -format=json`. */
const Json *findings_to_json(const Findings *findings);
