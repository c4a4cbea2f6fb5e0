/* Checks of what must hold whatever the input. The sanitized build stops at a broken one, and shows the stack. Other
 * builds leave them out, so a condition has no effects, and input is checked with ENSURE instead. */
#pragma once

#include "base/asan_poison.h"
#include "base/result.h"

#if HAS_ADDRESS_SANITIZER
#include <stdio.h>
#include <stdlib.h>

#define CHECKS_INVARIANTS true

static inline _Noreturn void invariant_broken(const char *origin, const char *condition)
{
    (void)fprintf(stderr, "%s: runtime error: broken invariant: %s\n", origin, condition);
    __sanitizer_print_stack_trace();
    abort();
}

#define INVARIANT(condition) ((condition) ? (void)0 : invariant_broken(SOURCE_LINE, #condition))
#else
#define CHECKS_INVARIANTS false
#define INVARIANT(condition) ((void)(false && (condition)))
#endif
