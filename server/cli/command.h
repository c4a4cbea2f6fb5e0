/* The subcommands of `coffer`. Each lives in the file of its name, and has a row in command.c. */
#pragma once

#include "server/cli/flags.h"

typedef struct Command {
    const char *name;
    const char *summary;
    const char *usage; /* what follows the name */
    const Flag *flags;
    size_t max_arguments;
    /* A failure's message goes to standard error, and the exit status is 1. */
    RESULT (*run)(Arena *arena, const Flags *flags);
    /* In place of all but the name and the summary. The table ends with NULL. */
    const struct Command *const *subcommands;
} Command;

extern const Command NAMESPACE_COMMAND;
extern const Command REENCRYPT_COMMAND;
extern const Command SERVER_COMMAND;
extern const Command VERSION_COMMAND;

/* Runs the command line, without the program's name, and returns the exit status. */
int command_run(Arena *arena, StrList words);
