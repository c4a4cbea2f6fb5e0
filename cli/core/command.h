/*
 * The description of one command of `coffer`. Each command has a row in its group's table, and those of the program
 * itself are in cli/command_table.c. Help, the manual page and shell completion are all made from these tables.
 */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "cli/core/flags.h"

/* Exit statuses beside EXIT_SUCCESS and EXIT_FAILURE, as `bao` has them. */
#define EXIT_REMOTE_FAILURE 2 /* the command line was sound, but the server refused, or could not be reached */
#define EXIT_NOT_READY 2      /* the answer of a command that asks for a state: sealed, or not initialised */
#define EXIT_NO_SUCH_COMMAND 127

typedef struct Invocation Invocation;

/* It has one of `run`, `call` and `subcommands`. */
typedef struct Command {
    const char *name;
    const char *summary; /* one line, without a full stop */
    const char *details; /* paragraphs, one a line, which help wraps; may be NULL */
    const char *example; /* lines for a shell, where one that starts with # explains the next; a group has none */
    const char *usage;   /* what follows the name */
    const Flag *flags;   /* may be NULL */
    size_t min_arguments;
    size_t max_arguments;
    int usage_status; /* the exit status for a subcommand, flags or arguments that do not fit; 0 means 1 */
    /* A failure's message goes to standard error, and the exit status is 1 unless command_exit_with has set it. */
    RESULT (*run)(Arena *arena, const Flags *flags);
    bool is_client; /* `run` takes CLIENT_FLAGS too, as `call` always does */
    /* The same, but once it has called the server, a failure's exit status is EXIT_REMOTE_FAILURE. */
    RESULT (*call)(Invocation *invocation);
    const struct Command *const *subcommands; /* ends with NULL */
} Command;

/* Loops over `const Command *const *row`. */
#define SUBCOMMANDS_EACH(row, group) \
    for (const Command *const *row = (group)->subcommands; row != NULL && *row != NULL; row++)

/* Sets the exit status and returns `result`. With OK, the program ends with that status and no further message. */
RESULT command_exit_with(int status, Result result);
/* The status that command_exit_with has last set, or EXIT_SUCCESS. */
int command_exit_status(void);

bool command_is_client(const Command *command);

/* Its own flags and the shared ones, or NULL if the arena fails. */
const Flag *command_flags(Arena *arena, const Command *command);
