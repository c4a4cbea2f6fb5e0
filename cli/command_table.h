/* The table of all commands of `coffer`, and finding the one that a command line names. */
#pragma once

#include "cli/core/command.h"

/* The group that holds all the commands below. */
extern const Command PROGRAM;

extern const Command AUTH_COMMAND;
extern const Command COMPLETION_COMMAND;
extern const Command DELETE_COMMAND;
extern const Command KV_COMMAND;
extern const Command LIST_COMMAND;
extern const Command LOGIN_COMMAND;
extern const Command MANUAL_COMMAND;
extern const Command NAMESPACE_COMMAND;
extern const Command OPERATOR_COMMAND;
extern const Command PATCH_COMMAND;
extern const Command POLICY_COMMAND;
extern const Command READ_COMMAND;
extern const Command REENCRYPT_COMMAND;
extern const Command SCAN_COMMAND;
extern const Command SECRETS_COMMAND;
extern const Command SERVER_COMMAND;
extern const Command STATUS_COMMAND;
extern const Command TOKEN_COMMAND;
extern const Command UNWRAP_COMMAND;
extern const Command VERSION_COMMAND;
extern const Command WRITE_COMMAND;

/* The command or group that the first words name. They are taken off `words`. */
const Command *command_find(StrList *words);

/* Whether the word is `name`, `-name`, `--name`, or the name's first letter as a flag. */
bool command_word_is(Str word, const char *name);
