/* What the tests of CEL share: an environment, and the way from text to a result. */
#pragma once

#include <criterion/criterion.h>

#include "policy/cel/cel.h"

enum {
    PERSON_NAME,
    PERSON_AGE,
    PERSON_TAGS,
    PERSON_LABELS,
    PERSON_BORN,
    PERSON_PARENT
};

static const CelType PERSON;
static const CelField PERSON_FIELDS[] = {
    [PERSON_NAME] = {"name", &CEL_STRING_TYPE},      [PERSON_AGE] = {"age", &CEL_INT32_TYPE},
    [PERSON_TAGS] = {"tags", &CEL_STRING_LIST_TYPE}, [PERSON_LABELS] = {"labels", &CEL_STRING_MAP_TYPE},
    [PERSON_BORN] = {"born", &CEL_TIMESTAMP_TYPE},   [PERSON_PARENT] = {"parent", &PERSON},
};
static const CelType PERSON = CEL_MESSAGE_OF("test.Person", PERSON_FIELDS);
static const CelType *const MESSAGES[] = {&PERSON};
static const CelField INPUTS[] = {{"claims", &CEL_OBJECT_TYPE}};
static const CelEnvironment ENVIRONMENT = {INPUTS, COUNT_OF(INPUTS), MESSAGES, COUNT_OF(MESSAGES)};

#define CLAIMS_JSON "{\"sub\": \"s3cret\", \"n\": 12, \"zero\": -0, \"list\": [1.5, null, true], \"map\": {\"a\": 1}}"

static Arena *arena;

static inline void set_up(void)
{
    arena = arena_new(4096);
}

static inline void tear_down(void)
{
    arena_free(arena);
}

/* `text` is "name := expression;" for each variable, and then the main expression. */
static inline RESULT compile_program(Arena *owner, Str text, const CelProgram **out)
{
    CelVariable variables[64];
    size_t count = 0;
    for (Str variable, rest; count < COUNT_OF(variables) && str_cut(text, ';', &variable, &rest); text = rest) {
        const size_t at = str_find(variable, STR(":="));
        ENSURE(at != STR_NOT_FOUND, ERR_INVALID, "a variable has no name");
        variables[count].name = str_trim(str_slice(variable, 0, at));
        GUARD(cel_compile_shared(owner, &ENVIRONMENT, str_from(variable, at + 2), &variables[count++].expression));
    }
    const CelExpression *main_expression;
    GUARD(cel_compile_shared(owner, &ENVIRONMENT, text, &main_expression));
    return cel_program_new(owner, variables, count, main_expression, out);
}

static inline RESULT run_program(Arena *scratch, const CelProgram *program, CelValue *out)
{
    const Json *json;
    CelValue claims;
    GUARD(json_parse(scratch, STR(CLAIMS_JSON), NULL, &json));
    GUARD(cel_from_json(scratch, json, &claims));
    return cel_run(scratch, program, &claims, out, NULL);
}

static inline RESULT evaluate(Arena *scratch, const char *text, CelValue *out)
{
    const CelProgram *program;
    GUARD(compile_program(scratch, str_of(text), &program));
    return run_program(scratch, program, out);
}

static inline void expect_true(const char *text)
{
    SCOPED(arena_free) Arena *scratch = arena_new(4096);
    CelValue value = {0};
    const bool ran = !failed(evaluate(scratch, text, &value));
    cr_expect(ran && value.kind == CEL_BOOL && value.truth, "%.200s: %s", text, ran ? "not true" : error_message());
}

static inline void expect_failure(const char *text, const char *cause)
{
    SCOPED(arena_free) Arena *scratch = arena_new(4096);
    CelValue value;
    const Result result = evaluate(scratch, text, &value);
    cr_expect(result.kind == ERR_INVALID && strstr(error_message(), cause) != NULL, "%.200s: %s", text,
              failed(result) ? error_message() : "no failure");
}
