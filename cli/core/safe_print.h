/*
 * Prints text that a server or another user may have written. Control characters other than line ends and tabs, and
 * characters that change the direction of text, come out as \u escapes, which are harmless on a terminal and mean the
 * same in JSON.
 */
#pragma once

#include "base/str.h"

void print_out(const char *format, ...) PRINTF_LIKE(1, 2);
void print_err(const char *format, ...) PRINTF_LIKE(1, 2);

/* To standard output: the exact bytes, unless that is a terminal. There they are escaped, and end in a newline. */
void print_exact(Arena *arena, Str bytes);

/* The text as it would be printed. */
Str print_escape(Arena *arena, Str text);
