/* Runs a command line: finds the command, parses its flags, shows help or calls it, and reports a failure. */
#pragma once

#include "cli/core/command.h"

/* `words` is the command line without the program's name. Returns the exit status. */
int command_run(Arena *arena, StrList words);
