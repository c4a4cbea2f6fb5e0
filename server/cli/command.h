/* The subcommands of `coffer`. Each has a row in its group's table; those of the program itself are in command.c.
 * Help, the manual page and shell completion are all made from these tables. */
#pragma once

#include "server/cli/flags.h"

/* Exit statuses beside EXIT_SUCCESS and EXIT_FAILURE, as `bao` has them. */
#define EXIT_REMOTE_FAILURE 2 /* the command line was sound, but the server refused, or could not be reached */
#define EXIT_NO_SUCH_COMMAND 127

typedef struct Command {
    const char *name;
    const char *summary; /* one line, without a full stop */
    const char *details; /* paragraphs, which help wraps; may be NULL */
    const char *example; /* lines for a shell, where one that starts with # explains the next; a group has none */
    const char *usage;   /* what follows the name */
    const Flag *flags;
    size_t min_arguments;
    size_t max_arguments;
    /* A failure's message goes to standard error, and the exit status is 1 unless command_exit_with has set it. */
    RESULT (*run)(Arena *arena, const Flags *flags);
    /* In place of all but the name and the summary. The table ends with NULL. */
    const struct Command *const *subcommands;
} Command;

extern const Command NAMESPACE_COMMAND;
extern const Command OPERATOR_COMMAND;
extern const Command REENCRYPT_COMMAND;
extern const Command SERVER_COMMAND;
extern const Command VERSION_COMMAND;

/* Runs the command line, without the program's name, and returns the exit status. */
int command_run(Arena *arena, StrList words);

/* Sets the exit status and returns `result`. With OK, the program ends with that status and no further message. */
RESULT command_exit_with(int status, Result result);
