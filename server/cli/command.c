#include "server/cli/command.h"

#include <stdlib.h>

#define EXIT_NO_SUCH_COMMAND 127

static const Command *const COMMANDS[] = {
    &REENCRYPT_COMMAND,
    &SERVER_COMMAND,
    &VERSION_COMMAND,
};

static void print_overview(FILE *stream)
{
    (void)fputs("Usage: coffer <command> [options]\n\nCommands:\n", stream);
    for (size_t i = 0; i < COUNT_OF(COMMANDS); i++)
        (void)fprintf(stream, "  %-10s %s\n", COMMANDS[i]->name, COMMANDS[i]->summary);
    (void)fputs("\n\"coffer <command> -help\" lists a command's options.\n", stream);
}

/* Whether the word is `name`, `-name`, `--name`, or its first letter as a flag. */
static bool asks_for(Str word, const char *name)
{
    return str_is(str_trim_byte(word, '-'), name) || (word.len == 2 && word.ptr[0] == '-' && word.ptr[1] == name[0]);
}

static const Command *find_command(Str name)
{
    for (size_t i = 0; i < COUNT_OF(COMMANDS); i++)
        if (str_is(name, COMMANDS[i]->name))
            return COMMANDS[i];
    return asks_for(name, "version") ? &VERSION_COMMAND : NULL;
}

static RESULT run(Arena *arena, const Command *command, StrList words)
{
    Flags flags;
    GUARD(flags_parse(arena, command->flags, words, &flags));
    if (flags.wants_help) {
        printf("Usage: coffer %s%s\n\n%s.\n", command->name, command->usage, command->summary);
        flags_print_help(stdout, command->flags);
        return OK;
    }
    ENSURE(flags.arguments.count <= command->max_arguments, ERR_INVALID, "too many arguments; see \"coffer %s -help\"",
           command->name);
    return command->run(arena, &flags);
}

int command_run(Arena *arena, StrList words)
{
    if (words.count > 0 && asks_for(words.items[0], "help")) {
        print_overview(stdout);
        return EXIT_SUCCESS;
    }
    const Command *command = words.count > 0 ? find_command(words.items[0]) : NULL;
    if (command == NULL) {
        print_overview(stderr);
        return EXIT_NO_SUCH_COMMAND;
    }
    if (failed(run(arena, command, (StrList){.items = words.items + 1, .count = words.count - 1}))) {
        (void)fprintf(stderr, "Error: %s\n", error_message());
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
