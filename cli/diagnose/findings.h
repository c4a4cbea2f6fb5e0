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
    const char *advice; /* how to mend it; NULL unless it is a warning or a failure */
} Finding;

typedef struct {
    Arena *arena;
    const char *section; /* of the findings that follow */
    Str subject;         /* likewise */
    Finding *items;
    size_t count;
    size_t capacity;
    StrList logged; /* see found_logged */
} Findings;

/* Names what the following findings are about. */
void findings_about(Findings *findings, const char *format, ...) PRINTF_LIKE(2, 3);

void found(Findings *findings, Verdict verdict, const char *advice, const char *format, ...) PRINTF_LIKE(4, 5);
#define found_success(findings, ...) found(findings, VERDICT_SUCCESS, NULL, __VA_ARGS__)
#define found_skipped(findings, ...) found(findings, VERDICT_SKIPPED, NULL, __VA_ARGS__)
#define found_warning(findings, advice, ...) found(findings, VERDICT_WARNING, advice, __VA_ARGS__)
#define found_failure(findings, advice, ...) found(findings, VERDICT_FAILURE, advice, __VA_ARGS__)

/* Advice for the errors whose message holds `symptom`. The first row that fits counts. A table ends with a row without
 * a symptom, for all other errors but those of files and variables, which have their own advice. */
typedef struct {
    const char *symptom;
    const char *advice;
} Remedy;

/* The advice for this thread's latest error. */
const char *remedy_for_error(const Remedy *remedies);

/* Whether the result is a success. If not, it becomes a failure among the findings. */
MUST_USE bool passes(Findings *findings, Result result, const Remedy *remedies);

/* Turns the warnings about unused settings that have been gathered in `logged` into findings. */
void found_logged(Findings *findings);

Verdict findings_worst(const Findings *findings);

void findings_print_table(const Findings *findings);
/* In the shape of `bao operator diagnose -format=json`. */
const Json *findings_to_json(const Findings *findings);
