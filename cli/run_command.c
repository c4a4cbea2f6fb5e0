#include "cli/run_command.h"

#include <errno.h>

#include "cli/command_table.h"
#include "cli/core/invocation.h"
#include "cli/core/safe_print.h"
#include "cli/help.h"

/* Here and below, `title` is the words that lead to the command. */
static RESULT check_arguments(Str title, const Command *command, StrList arguments)
{
    ENSURE(arguments.count >= command->min_arguments && arguments.count <= command->max_arguments, ERR_INVALID,
           "%s arguments\n\nUsage: %s%s", arguments.count < command->min_arguments ? "not enough" : "too many",
           title.ptr, command->usage);
    /* Most likely a variable that is not set. */
    for (size_t i = 0; i < command->min_arguments; i++)
        ENSURE(arguments.items[i].len > 0, ERR_INVALID, "argument %zu is empty", i + 1);
    return OK;
}

static RESULT call(Arena *arena, const Command *command, const Flags *flags)
{
    ENSURE(command->call != NULL, ERR_INTERNAL, "the command's row has nothing to run");
    Invocation invocation;
    GUARD(invocation_open(arena, flags, &invocation));
    const Result result = command->call(&invocation);
    invocation_close(&invocation);
    if (failed(result) && invocation.has_called && command_exit_status() == EXIT_SUCCESS)
        return command_exit_with(EXIT_REMOTE_FAILURE, result);
    return result;
}

static RESULT parse(Arena *arena, Str title, const Command *command, StrList words, Flags *out)
{
    const Flag *table = command_flags(arena, command);
    ENSURE_ALLOCATED(table);
    ENSURE(!failed(flags_parse(arena, table, words, out)), ERR_INVALID, "%s\n\n\"%s -help\" lists the options.",
           error_message(), title.ptr);
    return out->wants_help ? OK : check_arguments(title, command, out->arguments);
}

static RESULT run(Arena *arena, Str title, const Command *command, StrList words)
{
    Flags flags;
    const Result parsed = parse(arena, title, command, words, &flags);
    if (failed(parsed))
        return command_exit_with(command->usage_status, parsed);
    if (flags.wants_help) {
        help_print_command(arena, title, command);
        return OK;
    }
    return command->run != NULL ? command->run(arena, &flags) : call(arena, command, &flags);
}

static RESULT show_group(Str title, const Command *group, StrList words)
{
    const bool wants_help = words.count > 0 && command_word_is(words.items[0], "help");
    if (!wants_help && words.count > 0)
        print_err("Error: there is no command \"%s %.*s\".\n\n", title.ptr, STR_ARG(words.items[0]));
    help_print_group(wants_help ? stdout : stderr, title, group);
    return wants_help ? OK : command_exit_with(group->usage_status != 0 ? group->usage_status : EXIT_FAILURE, OK);
}

static RESULT dispatch(Arena *arena, StrList words)
{
    const bool wants_help = words.count > 0 && str_is(words.items[0], "help");
    if (wants_help)
        words = (StrList){.items = words.items + 1, .count = words.count - 1};
    StrList rest = words;
    const Command *command = command_find(&rest);
    Str title = str_of(PROGRAM.name);
    for (size_t i = 0; i < words.count - rest.count; i++)
        title = str_format(arena, "%s %s", title.ptr, words.items[i].ptr);
    if (wants_help && (command->subcommands == NULL || rest.count == 0))
        rest = strlist_split(arena, STR("-help"), ' ');
    GUARD(command->subcommands != NULL ? show_group(title, command, rest) : run(arena, title, command, rest));
    /* Output that is incomplete must not pass for a success: it may be the only copy of a key. */
    GUARD(arena_check(arena));
    ENSURE(command == &SERVER_COMMAND || (fflush(stdout) == 0 && !ferror(stdout)), ERR_INTERNAL,
           "cannot write to standard output: %s", strerror(errno));
    return OK;
}

int command_run(Arena *arena, StrList words)
{
    if (!failed(dispatch(arena, words)))
        return command_exit_status();
    print_err("%s%s\n", str_starts(str_of(error_message()), STR("Error ")) ? "" : "Error: ", error_message());
    return command_exit_status() != EXIT_SUCCESS ? command_exit_status() : EXIT_FAILURE;
}
