/* The subcommands of `coffer operator`. Each has a row in operator.c. */
#pragma once

#include "server/cli/command.h"
