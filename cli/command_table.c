#include "cli/command_table.h"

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

bool command_word_is(Str word, const char *name)
{
    return str_is(str_trim_byte(word, '-'), name) || (word.len == 2 && word.ptr[0] == '-' && word.ptr[1] == name[0]);
}

static const Command *find_subcommand(const Command *group, Str name)
{
    SUBCOMMANDS_EACH (row, group) {
        if (str_is(name, (*row)->name))
            return *row;
    }
    return group == &PROGRAM && command_word_is(name, "version") ? &VERSION_COMMAND : NULL;
}

const Command *command_find(StrList *words)
{
    const Command *command = &PROGRAM;
    for (const Command *next = NULL; words->count > 0 && (next = find_subcommand(command, words->items[0])) != NULL;) {
        command = next;
        *words = (StrList){.items = words->items + 1, .count = words->count - 1};
    }
    return command;
}
