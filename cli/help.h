/* Help on the terminal, made from the command tables. `title` is the words that lead to the command. */
#pragma once

#include "cli/core/command.h"

void help_print_group(FILE *stream, Str title, const Command *group);
void help_print_command(Arena *arena, Str title, const Command *command);

/* "-name=<value>, -alias", and the sentences on it. */
Str help_flag_heading(Arena *arena, const Flag *flag);
Str help_flag_text(Arena *arena, const Flag *flag);
