/* Asking for a secret on the terminal. */
#pragma once

#include "base/str.h"

/* Shows `label` on standard error, and reads a line from standard input, which must be a terminal, without echo. The
 * terminal is as it was afterwards, and also while a signal such as Ctrl-C's ends or suspends the program. */
RESULT prompt_hidden(Arena *arena, const char *label, Str *out);
