/* The subcommands of `coffer secrets` and `coffer auth` that have a file of their own. */
#pragma once

#include "cli/core/command.h"

extern const Command SECRETS_LIST_COMMAND;
extern const Command AUTH_LIST_COMMAND;
