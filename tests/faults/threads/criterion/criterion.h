/* Criterion's runner cannot start under ThreadSanitizer: it maps memory at addresses that the sanitizer has taken. This
 * has as much of its interface as the unit tests with threads use, and runner.c runs them. */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A test, or without `run` the settings of a suite. */
typedef struct Registered {
    const char *suite;
    const char *name;
    void (*run)(void);
    void (*init)(void);
    void (*fini)(void);
    struct Registered *next;
} Registered;

void runner_register(Registered *item);
__attribute__((noreturn)) void runner_fail(const char *file, int line);

#define REGISTER(id, ...)                                        \
    __attribute__((constructor)) static void register_##id(void) \
    {                                                            \
        static Registered item = {__VA_ARGS__};                  \
        runner_register(&item);                                  \
    }

#define TestSuite(suite, ...) REGISTER(suite, #suite, __VA_ARGS__) struct Registered
#define Test(suite, name)                                   \
    static void suite##_##name(void);                       \
    REGISTER(suite##_##name, #suite, #name, suite##_##name) \
    static void suite##_##name(void)

/* The message is left to Criterion's own run. An assertion that does not hold ends the test, as an expectation does. */
static inline void runner_ignore(__attribute__((unused)) int first, ...)
{
}
#define cr_assert(condition, ...) \
    ((condition) ? (void)0 : (runner_ignore(0, ##__VA_ARGS__), runner_fail(__FILE__, __LINE__)))
#define cr_assert_not(condition, ...) cr_assert(!(condition), ##__VA_ARGS__)
#define cr_assert_eq(a, b, ...) cr_assert((a) == (b), ##__VA_ARGS__)
#define cr_assert_neq(a, b, ...) cr_assert((a) != (b), ##__VA_ARGS__)
#define cr_assert_lt(a, b, ...) cr_assert((a) < (b), ##__VA_ARGS__)
#define cr_assert_leq(a, b, ...) cr_assert((a) <= (b), ##__VA_ARGS__)
#define cr_assert_gt(a, b, ...) cr_assert((a) > (b), ##__VA_ARGS__)
#define cr_assert_geq(a, b, ...) cr_assert((a) >= (b), ##__VA_ARGS__)
#define cr_assert_null(a, ...) cr_assert((a) == NULL, ##__VA_ARGS__)
#define cr_assert_not_null(a, ...) cr_assert((a) != NULL, ##__VA_ARGS__)
#define cr_assert_str_eq(a, b, ...) cr_assert(strcmp(a, b) == 0, ##__VA_ARGS__)
#define cr_assert_float_eq(a, b, margin, ...) cr_assert(fabs((a) - (b)) <= (margin), ##__VA_ARGS__)
#define cr_expect cr_assert
#define cr_expect_not cr_assert_not
#define cr_expect_eq cr_assert_eq
#define cr_expect_neq cr_assert_neq
#define cr_expect_lt cr_assert_lt
#define cr_expect_leq cr_assert_leq
#define cr_expect_null cr_assert_null
#define cr_expect_not_null cr_assert_not_null
#define cr_expect_str_eq cr_assert_str_eq
