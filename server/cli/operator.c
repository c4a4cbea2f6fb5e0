#include "server/cli/operator.h"

static const Command *const SUBCOMMANDS[] = {
    NULL,
};

const Command OPERATOR_COMMAND = {.name = "operator", .summary = "Run a cluster", .subcommands = SUBCOMMANDS};
