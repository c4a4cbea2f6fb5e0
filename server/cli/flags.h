/* Command-line flags as Go programs take them: `-name=value`, `-name value`, `--name`, and `-switch=false`. */
#pragma once

#include <stdio.h>

#include "base/strlist.h"

typedef struct {
    const char *name;
    const char *placeholder; /* how help shows the value; NULL for a switch */
    const char *variable;    /* BAO_<variable> or VAULT_<variable> counts as given before the command line */
    const char *help;        /* NULL hides the flag */
} Flag;

/* What a command line says. Each string ends in a NUL. */
typedef struct {
    const Flag *table;
    StrList *values; /* for each row of the table */
    StrList arguments;
    bool wants_help;
} Flags;

/* `table` ends in a row of zeroes. Flags end at `--` or at the first word that is none. */
RESULT flags_parse(Arena *arena, const Flag *table, StrList words, Flags *out);

/* Every value of a flag; its last, or the empty string; and whether a switch is on. */
StrList flags_all(const Flags *flags, const char *name);
Str flags_get(const Flags *flags, const char *name);
bool flags_is_on(const Flags *flags, const char *name);

void flags_print_help(FILE *stream, const Flag *table);
