#include "server/cli/command.h"

#include <stdlib.h>

static int chosen_status = EXIT_SUCCESS;

static const Command *const COMMANDS[] = {
    &NAMESPACE_COMMAND, &OPERATOR_COMMAND, &REENCRYPT_COMMAND, &SERVER_COMMAND, &VERSION_COMMAND, NULL,
};

static const Command PROGRAM = {.name = "coffer", .subcommands = COMMANDS};

/* Here and below, `title` is the words that lead to the command. */
static void print_overview(FILE *stream, Str title, const Command *group)
{
    (void)fprintf(stream, "Usage: %s <command> [options]\n\nCommands:\n", title.ptr);
    for (const Command *const *command = group->subcommands; *command != NULL; command++)
        (void)fprintf(stream, "  %-10s %s\n", (*command)->name, (*command)->summary);
    (void)fprintf(stream, "\n\"%s <command> -help\" lists a command's options.\n", title.ptr);
}

/* Whether the word is `name`, `-name`, `--name`, or its first letter as a flag. */
static bool asks_for(Str word, const char *name)
{
    return str_is(str_trim_byte(word, '-'), name) || (word.len == 2 && word.ptr[0] == '-' && word.ptr[1] == name[0]);
}

static const Command *find_command(const Command *group, Str name)
{
    for (const Command *const *command = group->subcommands; *command != NULL; command++)
        if (str_is(name, (*command)->name))
            return *command;
    return group == &PROGRAM && asks_for(name, "version") ? &VERSION_COMMAND : NULL;
}

static RESULT run(Arena *arena, Str title, const Command *command, StrList words)
{
    Flags flags;
    GUARD(flags_parse(arena, command->flags, words, &flags));
    if (flags.wants_help) {
        printf("Usage: %s%s\n\n%s.\n", title.ptr, command->usage, command->summary);
        if (command->details != NULL)
            printf("\n%s\n", command->details);
        if (command->example != NULL)
            printf("\nExample:\n\n%s\n", command->example);
        flags_print_help(stdout, command->flags);
        return OK;
    }
    ENSURE(flags.arguments.count >= command->min_arguments, ERR_INVALID, "not enough arguments; see \"%s -help\"",
           title.ptr);
    ENSURE(flags.arguments.count <= command->max_arguments, ERR_INVALID, "too many arguments; see \"%s -help\"",
           title.ptr);
    return command->run(arena, &flags);
}

int command_run(Arena *arena, StrList words)
{
    const Command *command = &PROGRAM;
    Str title = str_of(command->name);
    while (command->run == NULL) {
        const Command *chosen = words.count > 0 ? find_command(command, words.items[0]) : NULL;
        if (chosen == NULL) {
            const bool wants_help = words.count > 0 && asks_for(words.items[0], "help");
            print_overview(wants_help ? stdout : stderr, title, command);
            return wants_help ? EXIT_SUCCESS : EXIT_NO_SUCH_COMMAND;
        }
        command = chosen;
        title = str_format(arena, "%s %s", title.ptr, command->name);
        words = (StrList){.items = words.items + 1, .count = words.count - 1};
    }
    if (failed(run(arena, title, command, words))) {
        (void)fprintf(stderr, "Error: %s\n", error_message());
        return chosen_status != EXIT_SUCCESS ? chosen_status : EXIT_FAILURE;
    }
    return chosen_status;
}

Result command_exit_with(int status, Result result)
{
    chosen_status = status;
    return result;
}
