#include "cli/core/command.h"

#include <errno.h>

#include "cli/core/invocation.h"
#include "cli/core/safe_print.h"
#include "cli/help.h"

static const Command *const COMMANDS[] = {
    &AUTH_COMMAND,      &COMPLETION_COMMAND,
    &DELETE_COMMAND,    &KV_COMMAND,
    &LIST_COMMAND,      &LOGIN_COMMAND,
    &MANUAL_COMMAND,    &NAMESPACE_COMMAND,
    &OPERATOR_COMMAND,  &PATCH_COMMAND,
    &POLICY_COMMAND,    &READ_COMMAND,
    &REENCRYPT_COMMAND, &SCAN_COMMAND,
    &SECRETS_COMMAND,   &SERVER_COMMAND,
    &STATUS_COMMAND,    &TOKEN_COMMAND,
    &UNWRAP_COMMAND,    &VERSION_COMMAND,
    &WRITE_COMMAND,     NULL,
};

const Command PROGRAM = {
    .name = "coffer",
    .summary = "A secrets server that speaks the API of OpenBao and Vault, and its client",
    .usage_status = EXIT_NO_SUCH_COMMAND,
    .subcommands = COMMANDS,
};

static int chosen_status = EXIT_SUCCESS;

Result command_exit_with(int status, Result result)
{
    chosen_status = status;
    return result;
}

/* Whether the word is `name`, `-name`, `--name`, or its first letter as a flag. */
static bool asks_for(Str word, const char *name)
{
    return str_is(str_trim_byte(word, '-'), name) || (word.len == 2 && word.ptr[0] == '-' && word.ptr[1] == name[0]);
}

static const Command *find_subcommand(const Command *group, Str name)
{
    SUBCOMMANDS_EACH (row, group) {
        if (str_is(name, (*row)->name))
            return *row;
    }
    return group == &PROGRAM && asks_for(name, "version") ? &VERSION_COMMAND : NULL;
}

static StrList without_first(StrList words)
{
    return (StrList){.items = words.items + 1, .count = words.count - 1};
}

const Command *command_find(StrList *words)
{
    const Command *command = &PROGRAM;
    for (const Command *next = NULL; words->count > 0 && (next = find_subcommand(command, words->items[0])) != NULL;) {
        command = next;
        *words = without_first(*words);
    }
    return command;
}

bool command_is_client(const Command *command)
{
    return command->is_client || command->call != NULL;
}

const Flag *command_flags(Arena *arena, const Command *command)
{
    return flags_join(arena, command->flags, command_is_client(command) ? CLIENT_FLAGS : NULL);
}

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
    if (failed(result) && invocation.has_called && chosen_status == EXIT_SUCCESS)
        chosen_status = EXIT_REMOTE_FAILURE;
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
    const bool wants_help = words.count > 0 && asks_for(words.items[0], "help");
    if (!wants_help && words.count > 0)
        print_err("Error: there is no command \"%s %.*s\".\n\n", title.ptr, STR_ARG(words.items[0]));
    help_print_group(wants_help ? stdout : stderr, title, group);
    return wants_help ? OK : command_exit_with(group->usage_status != 0 ? group->usage_status : EXIT_FAILURE, OK);
}

static RESULT dispatch(Arena *arena, StrList words)
{
    const bool wants_help = words.count > 0 && str_is(words.items[0], "help");
    if (wants_help)
        words = without_first(words);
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
        return chosen_status;
    print_err("%s%s\n", str_starts(str_of(error_message()), STR("Error ")) ? "" : "Error: ", error_message());
    return chosen_status != EXIT_SUCCESS ? chosen_status : EXIT_FAILURE;
}
